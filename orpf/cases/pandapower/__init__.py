"""pandapower nets: reading them, and writing an answer into them."""
