"""Rates, forwards, dividends, events and early exercise."""
