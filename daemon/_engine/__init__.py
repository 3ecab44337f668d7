"""The order of a tick, and its typed result."""
