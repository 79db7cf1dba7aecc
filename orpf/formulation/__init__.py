"""A `Grid` and a `Setup` to a `Problem`, and a solver's answer back to a `Grid`."""
