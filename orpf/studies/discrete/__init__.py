"""Taps and shunts that move in steps: the search for their positions."""
