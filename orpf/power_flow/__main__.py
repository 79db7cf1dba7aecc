"""Compiles the power flow into the cache, while a first solve compiles the rest."""

from orpf.cases import load
from orpf.power_flow import power_flow

if __name__ == "__main__":
    power_flow(load("ieee14"))
