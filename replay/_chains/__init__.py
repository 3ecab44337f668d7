"""Option chains from files."""
