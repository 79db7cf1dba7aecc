"""Set-points that keep the limits after each outage."""
