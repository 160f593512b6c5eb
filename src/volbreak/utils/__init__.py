"""Small tools that know nothing of stocks: files, batches, processes and progress."""
