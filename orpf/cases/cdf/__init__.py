"""IEEE Common Data Format files, parsed by powerio."""
