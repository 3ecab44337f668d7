"""The terminal view of a running daemon."""
