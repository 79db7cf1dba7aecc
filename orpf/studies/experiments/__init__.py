"""Methods set beside each other: sweeps, comparisons and the textbook problems."""
