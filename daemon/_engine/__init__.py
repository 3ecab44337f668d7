"""Quotes to prices, with no socket, wall clock, logger or metric."""
