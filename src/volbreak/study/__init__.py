"""The paper's simulation study: its designs, their replication, and the tables and plots."""
