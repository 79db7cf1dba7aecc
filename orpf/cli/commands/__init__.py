"""One module per command, named after it, with a function `command` whose docstring is its help.

All of them are imported on every run, so each imports what is slow inside that function.
"""
