"""The figures of the paper's simulation tables, installed as ``volbreak.paper``."""
