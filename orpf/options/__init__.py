"""The one table of options, and the checks that follow from it. It is quick to import, for --help."""
