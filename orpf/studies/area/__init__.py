"""`--area`: one operator's part of an interconnected grid, whose neighbours behave as they do today."""
