"""Results as tables, figures and pages. Nothing here computes."""
