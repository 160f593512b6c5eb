"""The last stage: the gate, the summary tables, the news, and publishing them."""
