"""A MATPOWER case with curves, a dispatchable load, shared plants, a DC line, taps and shunts."""

import numpy as np
from properties.specimens import Specimen

PD, QD = 2, 3
PG, QMAX, QMIN, GEN_STATUS, CURVE = 1, 3, 4, 7, slice(10, 16)
BRANCH_STATUS = 10


class MatpowerSpecimen(Specimen):
    suffix, units, loads, branches = ".m", (2, 3, 4, 5), (3, 5, 6), (3, 4)

    def build(self, rng, seed):
        def near(value):
            return round(value * rng.uniform(0.8, 1.2), 5)

        def bus(number, kind, p=0, q=0, shunt=0):
            return [number, kind, near(p), near(q), 0, near(shunt), 1, 1, 0, 110, 1, 1.06, 0.92]

        def unit(at, p, q_limits, p_limits, curve=(0,) * 6):
            return [at, p, 0, *q_limits[::-1], 1.02, 100, 1, *p_limits[::-1], *curve, *[0] * 5]

        def branch(a, b, ratio=0):
            return [a, b, near(0.02), near(0.07), near(0.02), 250, 0, 0, ratio, 0, 1, -360, 360]

        buses = [
            bus(1, 3),
            bus(2, 2),
            bus(3, 1, 50, 25, 8),
            bus(4, 2),
            bus(5, 1, 45, 20),
            bus(6, 1, 30, 12, 5),
        ]
        units = [
            unit(1, 0, (-90, 90), (0, 300), (0, 300, -90, 90, -20, near(20))),
            unit(2, near(30), (-25, 25), (0, 60), (0, 60, -25, near(25), -4, near(4))),
            unit(2, near(10), (-5, 5), (0, 20)),
            unit(4, near(25), (-20, 14), (5, 50), (10, 50, -15, near(18), -3, near(3))),
            unit(6, -near(8), (-near(10), 0), (-20, 0)),
        ]
        ends = (1, 2), (2, 3), (3, 4), (3, 5), (4, 5), (1, 5), (5, 6, 0.98), (3, 6, 1.01)
        link = [1, 5, 1, near(10), 0, 1, 2, 1, 1, -50, 50, -9, 9, -9, 9, 0.2, 0.01]
        costs = [[2, 0, 0, 3, near(0.05), near(price), 0] for price in (25, 15, 22, 18, 32)]
        tables = {"bus": buses, "gen": units, "branch": [branch(*each) for each in ends]}
        return {
            name: np.array(rows, float)
            for name, rows in (tables | {"dcline": [link], "gencost": costs}).items()
        }

    def write(self, path):
        lines = ["function mpc = specimen", "mpc.version = '2';", "mpc.baseMVA = 100;"]
        for name, table in self.data.items():
            lines += [f"mpc.{name} = [", *(" ".join(map(repr, row)) + ";" for row in table.tolist()), "];"]
        path.write_text("\n".join(lines))

    def set_power(self, unit, p_mw):
        self.data["gen"][unit - 1, PG] = p_mw

    def set_q_limits(self, unit, qmin_mvar, qmax_mvar):
        self.data["gen"][unit - 1, [QMIN, QMAX]] = qmin_mvar, qmax_mvar
        self.data["gen"][unit - 1, CURVE] = 0

    def scale_load(self, load, factor):
        self.data["bus"][load - 1, [PD, QD]] *= factor

    def scale_all(self, factor):
        self.data["bus"][:, [PD, QD]] *= factor
        self.data["gen"][:, PG] *= factor
        self.data["dcline"][:, [3, 5, 6, 15]] *= factor  # its powers, and its constant loss

    def switch_off(self, kind, element):
        table, status = ("gen", GEN_STATUS) if kind == "generator" else ("branch", BRANCH_STATUS)
        self.data[table][element - 1, status] = 0
