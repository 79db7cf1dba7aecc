"""What users ask of a grid: each module runs one kind of study and returns a result type."""
