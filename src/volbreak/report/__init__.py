"""The report's pages, and the charts that they share with `volbreak.figures`."""
