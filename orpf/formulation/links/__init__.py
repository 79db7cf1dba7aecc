"""How controls relate across the states of a problem. With no link, each is free in each state."""
