"""One table of roots and venues; calendars and the clock."""
