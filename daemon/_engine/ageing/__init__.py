"""Old quotes to the present: the log spot, carrying, and which expiries rest."""
