"""The result types: all that `reports` may know of a study."""
