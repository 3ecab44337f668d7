"""Old quotes to the present: the underlying's level, carrying, and which expiries rest."""
