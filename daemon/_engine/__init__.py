"""Quotes in, a result value out. No socket, wall clock, logger or metric."""
