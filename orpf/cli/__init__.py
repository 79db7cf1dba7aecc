"""The command line: argument parsing and printing only."""

from orpf.cli.app import main

__all__ = ["main"]
