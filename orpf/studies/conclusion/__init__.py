"""From an answer to a verdict: the independent verification, the tables and the binding limits."""
