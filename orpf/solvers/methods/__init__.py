"""One short file for each method: its parameters, its `start` and its `step`."""
