"""What may move: the table of all controls, their steps, and the free ones as one vector."""
