"""Set-points that an operator could apply: secure against outages, or reached in few actions."""
