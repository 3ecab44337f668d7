"""The engine in process, and its answers as a person reads them."""
