"""What `ngarch fit` shows: a summary, CSV files and a page."""
