"""The network's arithmetic: admittances, the balance equations, a start, and each generator's output."""
