"""Optimal reactive power flow."""
