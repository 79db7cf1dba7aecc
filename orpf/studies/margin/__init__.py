"""`--margin`: how far the load can grow before the voltages collapse."""
