"""Figures for one column of a paper. All but `output` import matplotlib, which is slow."""
