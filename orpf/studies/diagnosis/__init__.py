"""When there is no answer: the point that breaks limits least, and what would help."""
