"""Synthetic market days."""
