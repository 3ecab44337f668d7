"""The order of a tick, and its answer."""
