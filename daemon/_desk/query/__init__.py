"""The fair surface of a message, at any strike and date. See docs/surface.md."""
