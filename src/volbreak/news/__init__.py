"""News: changes followed from run to run, and announced once they have stood for a while."""
