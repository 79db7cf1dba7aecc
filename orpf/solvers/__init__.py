"""General nonlinear programming. Nothing here knows of grids."""
