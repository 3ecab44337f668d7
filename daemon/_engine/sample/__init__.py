"""Quotes to volatilities, and which of them are fitted."""
