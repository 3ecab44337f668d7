"""Prices against quotes: every flag and reason that follows from that."""
