"""Judging settings that came from anywhere: a paper's table, or a method that needs no derivatives."""
