"""Things that produce quotes: Heston days, vendors' files and recordings. Commands only."""
