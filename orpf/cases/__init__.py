"""Any source to a `Grid`, and an optimised `Grid` back to its source."""
