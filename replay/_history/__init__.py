"""Files and frames fitted a symbol's day at a time, on any number of workers."""
