"""The market surrogate and the shipped recipes."""
