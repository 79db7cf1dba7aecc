"""Results in the few lines that a reader wants first."""
