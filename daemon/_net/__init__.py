"""Sockets, keys and the Python client."""
