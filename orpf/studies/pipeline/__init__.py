"""The stages that every study shares, and the run that controls them."""
