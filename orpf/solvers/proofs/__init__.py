"""Lower bounds on a quadratic program, by its multipliers and its convex relaxations."""
