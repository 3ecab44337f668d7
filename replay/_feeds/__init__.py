"""Live vendors, as a quote feed. `adapter.py` says what one must do."""
