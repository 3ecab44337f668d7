"""Plumbing that all three packages use, and no mathematics."""
