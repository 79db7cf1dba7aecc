"""Problems, built from states of a grid and the links between their controls."""
