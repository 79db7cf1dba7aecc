"""Seeded pypowsybl networks with every kind of element and of regulation, dead ends and ties among them.

They leave out only what docs/european.md and its links list as differing from OpenLoadFlow.
"""

import numpy as np
import pypowsybl as pp
from powsybl_networks import frame

SLACK = "SLACK"


def random_network(seed, for_cgmes=False):
    """`for_cgmes` leaves out what pypowsybl cannot export, and lets the units of a bus share one control."""
    return _Builder(seed, for_cgmes).build()


class _Builder:
    def __init__(self, seed, for_cgmes):
        self.for_cgmes = for_cgmes
        self.rng, self.net = np.random.default_rng(seed), pp.network.create_empty(f"seed{seed}")
        self.kv = {}  # each bus's nominal voltage
        self.nodes = {}  # the last node that is taken, for the buses that are busbars
        self.set_pu = {}  # the one set-point of each bus
        self.regulated_by = {}  # the generators that regulate each bus from afar
        self.count = 0

    def build(self):
        self.net.create_substations(id="S", country="BE")
        high = [self.bus(self.pick(400, 400, 380)) for _ in range(self.pick(2, 3))]
        low = [self.bus(self.pick(225, 225, 220)) for _ in range(self.pick(2, 3, 4))]
        self.grid = high + low
        for ring in (high, low):
            for one, two in zip(ring, ring[1:] + ring[:1], strict=True):
                self.line(one, two)
        self.transformer(high[0], low[0])
        self.transformer(high[-1], low[-1])
        self.loads = {bus: self.load(bus, 60) for bus in self.grid}
        self.net.create_generators(
            id=SLACK, **self.at(high[0]), target_p=400, min_p=0, max_p=2000, **self.holding(high[0])
        )
        self.net.create_minmax_reactive_limits(id=SLACK, min_q=-2000, max_q=2000)
        # OpenLoadFlow keeps the buses of a tie apart in sharing Q, so those have no units of their own.
        self.tied = tied = [self.tie(low[0]), low[0]] if self.chance(0.4) else []
        self.hosts = [bus for bus in self.grid[1:] if bus not in tied]
        self.targets = [*tied, self.pick(*low), self.pick(*self.grid)]
        for add, most in (
            (self.plant, 4),
            (self.local_unit, 2),
            (self.svc, 1),
            (self.link, 1),
            (self.shunt, 2),
            (self.three_winding, 1),
            (self.boundary, 2),
            (self.tie_line, 1),
            (self.odd_branch, 2),
            (self.coupler, 1),
        ):
            for _ in range(self.rng.integers(most + 1)):
                add()
        if tied and all(bus in self.regulated_by for bus in tied):
            # Across a tie, OpenLoadFlow counts the Q of a plant that is at a limit in another's share.
            for id_ in (id_ for bus in tied for id_ in self.regulated_by[bus]):
                self.net.create_minmax_reactive_limits(id=id_, min_q=-self.near(400), max_q=self.near(400))
        return self.net

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def near(self, value):
        return value * self.rng.uniform(0.6, 1.4)

    def name(self, prefix):
        self.count += 1
        return f"{prefix}{self.count}"

    def bus(self, kv):
        bus, is_bar = self.name("N"), self.chance(0.15)
        band = {"low_voltage_limit": 0.9 * kv, "high_voltage_limit": 1.1 * kv}
        kind = "NODE_BREAKER" if is_bar else "BUS_BREAKER"
        self.net.create_voltage_levels(
            id=f"V{bus}", substation_id="S", topology_kind=kind, nominal_v=kv, **band
        )
        if is_bar:
            self.net.create_busbar_sections(id=bus, voltage_level_id=f"V{bus}", node=0)
            self.nodes[bus] = 0
        else:
            self.net.create_buses(id=bus, voltage_level_id=f"V{bus}")
        self.kv[bus], self.set_pu[bus] = kv, 405 / kv if kv == 380 else self.rng.uniform(1.0, 1.025)
        return bus

    def at(self, bus, end=""):
        """Return the columns that connect a terminal to this bus: on a busbar, by a breaker of its own."""
        level = {f"voltage_level{end}_id": f"V{bus}"}
        if bus not in self.nodes:
            return level | {f"bus{end}_id": bus}
        self.nodes[bus] += 1
        ends = {"node1": 0, "node2": self.nodes[bus]}
        self.net.create_switches(
            id=self.name("CB"), voltage_level_id=f"V{bus}", **ends, kind="BREAKER", open=False
        )
        return level | {f"node{end}": self.nodes[bus]}

    def load(self, bus, mw):
        id_ = self.name("LOAD")
        self.net.create_loads(id=id_, **self.at(bus), p0=self.near(mw), q0=self.near(0.3 * mw))
        return id_

    def line(self, one, two, **values):
        x = self.near(0.02 * self.kv[one] ** 2 / 100 * (1 if self.kv[one] > 300 else 2))
        usual = {"r": x / 8, "x": x, "g1": 1e-7, "b1": self.near(4e-5), "g2": 0.0, "b2": self.near(4e-5)}
        self.net.create_lines(
            id=(id_ := self.name("LINE")), **self.at(one, 1), **self.at(two, 2), **usual | values
        )
        return id_

    def tie(self, bus):
        other = self.bus(self.kv[bus])
        self.line(bus, other, r=0.0, x=0.0)
        self.loads[other] = self.load(other, 10)
        return other

    def transformer(self, one, two, x_pu=0.04, tapped=0.6):
        id_, x = self.name("TR"), self.near(x_pu * self.kv[two] ** 2 / 100)
        rated = {
            f"rated_u{k}": 400 if self.kv[bus] == 380 else self.kv[bus] for k, bus in ((1, one), (2, two))
        }
        rated["rated_u2"] *= self.rng.uniform(0.99, 1.01)
        iron = {"g": 0.05 / self.kv[two] ** 2, "b": -0.2 / self.kv[two] ** 2}
        self.net.create_2_windings_transformers(
            id=id_, **self.at(one, 1), **self.at(two, 2), **rated, r=x / 40, x=x, **iron
        )
        if has_tap := self.chance(tapped):
            self.tap(id_, two, "TWO")
        if self.chance(tapped / 4):
            self.shifter(id_, "TWO")
            if not has_tap:  # a transformer has one control at most
                self.net.update_phase_tap_changers(id=id_, regulation_value=100.0, regulating=True)
        return id_

    def shifter(self, id_, regulated, **side):
        control = {"regulation_mode": self.pick("CURRENT_LIMITER", "ACTIVE_POWER_CONTROL")}
        control |= {"regulated_side": regulated, "target_deadband": 5.0}
        changer = frame([id_], tap=1, low_tap=0, regulating=False, **control, **side)
        steps = frame([id_] * 2, **dict.fromkeys("rxgb", 0.0), rho=1.0, alpha=[0.0, self.near(1.5)])
        self.net.create_phase_tap_changers(changer, steps)

    def tap(self, id_, bus, regulated, **side):
        steps = np.arange(-2, 3)
        rho = 1 + 0.0125 * steps
        series, shunt = 100 * (rho**2 - 1), 100 * (rho**-2 - 1)
        table = self.pick(
            {}, {"r": -2.0 * steps, "x": 1.5 * steps}, {"r": series, "x": series, "g": shunt, "b": shunt}
        )
        mode, value = self.pick(("VOLTAGE", self.kv[bus]), ("VOLTAGE", self.kv[bus]), ("REACTIVE_POWER", 5.0))
        on_load = self.chance(0.9)
        control = {"regulation_mode": mode, "regulation_value": float(value), "target_deadband": 3.0}
        control |= {"regulating": on_load and self.chance(0.5), "regulated_side": regulated}
        changer = frame([id_], tap=self.pick(-1, 0, 1), low_tap=-2, oltc=on_load, **control, **side)
        self.net.create_ratio_tap_changers(
            changer, frame([id_] * 5, rho=rho, **dict.fromkeys("rxgb", 0.0) | table)
        )

    def three_winding(self):
        id_, buses, legs = self.name("THREE"), (self.grid[0], self.grid[-1], self.bus(60)), {}
        for k, bus in enumerate(buses, 1):
            x, kv = self.near(50), 400 if self.kv[bus] == 380 else self.kv[bus]
            legs |= self.at(bus, k) | {f"rated_u{k}": kv, f"r{k}": x / 30, f"x{k}": x}
        self.net.create_3_windings_transformers(id=id_, rated_u0=400.0, g1=3e-7, b1=-1e-6, **legs)
        self.load(buses[2], 15)
        if self.chance(0.6):
            self.tap(id_, buses[2], "THREE", side="THREE")
        if self.chance(0.2):
            self.shifter(id_, "ONE", side="ONE")
        if self.chance(0.2):
            self.net.update_3_windings_transformers(id=id_, **{f"connected{self.pick(1, 2, 3)}": False})

    def holding(self, bus, target=None):
        """Return the columns of a unit at this bus that holds the voltage of `target`, or else its own."""
        columns = {"regulating": True, "regulation_mode": "VOLTAGE", "local_target_q": self.near(3)}
        if target is None:
            return columns | {"local_target_v": self.set_pu[bus] * self.kv[bus]}
        value = self.set_pu[target] * self.kv[target]
        return columns | {"regulation_value": value, "regulated_element_id": self.loads[target]}

    def control(self, bus, target=None):
        """Return the columns of a unit that mostly holds a voltage, and else gives or regulates Q."""
        by_q = {"regulation_mode": "REACTIVE_POWER", "regulation_value": self.near(2)}
        by_q |= {"regulated_element_id": self.loads[self.grid[-1]]}
        other = self.pick({"regulating": False}, {"regulating": False}, by_q)
        return self.holding(bus, target) | (other if self.chance(0.25) else {})

    def limits(self, id_):
        kind = self.pick("wide", "wide", "wide", "curve", "curve", "tight", "narrow", "none")
        if kind == "curve":
            highs = [self.near(60), self.near(55), self.near(30)]
            self.net.create_curve_reactive_limits(
                frame([id_] * 3, p=[-10.0, 20, 90], min_q=[-50.0, -45, -20], max_q=highs)
            )
        elif kind != "none":
            size = {"wide": 80, "tight": 6, "narrow": self.pick(0, 0.3)}[kind]
            self.net.create_minmax_reactive_limits(id=id_, min_q=-self.near(size), max_q=self.near(size))

    def machine(self, bus, target=None, keyed=False):
        id_, power = self.name("GEN"), {"target_p": self.near(30), "min_p": 0.0}
        if self.chance(0.08):
            power = {"target_p": 0.0, "min_p": 10.0, "condenser": self.chance(0.3)}
        control = self.control(bus, target)
        self.net.create_generators(id=id_, **self.at(bus), **power, max_p=100.0, **control)
        self.limits(id_)
        self.regulated_by.setdefault(target, []).append(id_)
        if self.for_cgmes and control["regulation_mode"] == "VOLTAGE" and self.chance(0.6):
            self.net.add_elements_properties(id=id_, **{"CGMES.RegulatingControl": f"RC_{target or bus}"})
        if keyed:
            self.net.create_extensions(
                "coordinatedReactiveControl", generator_id=id_, q_percent=self.near(30)
            )
        if self.chance(0.05):
            self.net.update_generators(id=id_, connected=False)

    def battery(self, bus, target=None):
        id_, power = (
            self.name("BAT"),
            {"min_p": -20.0, "max_p": 20.0, "target_p": self.near(self.pick(-5, 5))},
        )
        self.net.create_batteries(id=id_, **self.at(bus), **power, **self.control(bus, target))
        self.limits(id_)

    def plant(self):
        """Add units behind a step-up transformer, which may regulate the grid together with others."""
        target = self.pick(None, *self.targets, *self.targets)
        bus, keyed = self.bus(20), self.chance(0.7)
        self.transformer(bus, target or self.pick(*self.grid), x_pu=0.1, tapped=0.1)
        if target in self.tied:  # across a tie, OpenLoadFlow counts a plant's other injections as its Q
            self.machine(bus, target, keyed)
            return
        for _ in range(self.pick(1, 1, 2, 3)):
            self.machine(bus, target, keyed)
        if self.chance(0.1):
            self.battery(bus, target)
        if self.chance(0.3):
            self.load(bus, 5)
        if self.chance(0.15):
            self.shunt(bus)

    def local_unit(self):
        self.pick(self.machine, self.battery)(self.pick(*self.hosts))

    def station(self):
        """Add a bus behind a transformer, and return it with a bus to regulate: None, or one of its own."""
        bus, upper, target = self.bus(60), self.pick(*self.grid), None
        if self.chance(0.4):
            target = self.bus(self.kv[upper])
            self.line(upper, target)
            self.loads[target] = self.load(target, 10)
        self.transformer(bus, target or upper, x_pu=0.1, tapped=0)
        return bus, target

    def svc(self):
        """Add an SVC that is in no team, as OpenLoadFlow's key for it changes from iteration to iteration."""
        id_, (bus, target) = self.name("SVC"), self.station()
        mode = self.pick(
            "VOLTAGE",
            "VOLTAGE",
            "REACTIVE_POWER",
            "VOLTAGE" if self.for_cgmes else "VOLTAGE_PER_REACTIVE_POWER",
        )
        size = self.near(self.pick(5, 40)) / 60**2
        self.net.create_static_var_compensators(
            id=id_, **self.at(bus), b_min=-size, b_max=size, regulating=False
        )
        targets = {"local_target_v": 60 * self.set_pu[bus], "local_target_q": self.near(3)}
        self.net.update_static_var_compensators(id=id_, **targets, regulation_mode=mode)
        if is_remote := target and mode == "VOLTAGE":
            self.net.update_static_var_compensators(id=id_, **self.holding(bus, target))
        slope = {"slope": 0.01} if "_PER_" in mode else {}
        self.net.update_static_var_compensators(id=id_, **slope, regulating=self.chance(0.8))
        if is_remote:
            return
        if self.chance(0.5):
            edge = self.pick(0.5, 6)
            band = {"low_voltage_threshold": 60 - edge, "high_voltage_threshold": 60 + edge}
            band |= {"low_voltage_setpoint": 59.8, "high_voltage_setpoint": 60.2}
            self.net.create_extensions(
                "standbyAutomaton", id=id_, b0=self.near(1e-3), standby=self.chance(0.4), **band
            )
        if self.chance(0.2):
            self.machine(bus)

    def link(self):
        """Add an HVDC line whose far end is in the grid, in another grid, at a dead bus, or switched off."""
        end = self.pick("grid", "grid", "abroad", "dead", "off")
        far = self.bus(225) if end in ("abroad", "dead") else self.pick(*self.hosts)
        if end == "abroad":
            self.load(far, 50)
            self.net.create_generators(
                id=self.name("FAR"), **self.at(far), target_p=50, min_p=0, max_p=200, **self.holding(far)
            )
        ids, is_vsc = (self.name("DC"), self.name("DC")), self.chance(0.6)
        near = self.station() if self.chance(0.3) else (self.pick(*self.hosts), None)
        for id_, (bus, target) in zip(ids, (near, (far, None)), strict=True):
            place = {"id": id_, **self.at(bus), "loss_factor": self.near(1)}
            if is_vsc:
                self.net.create_vsc_converter_stations(**place, **self.control(bus, target))
                self.limits(id_)
            else:
                self.net.create_lcc_converter_stations(**place, power_factor=0.92)
        mode = self.pick("SIDE_1_INVERTER_SIDE_2_RECTIFIER", "SIDE_1_RECTIFIER_SIDE_2_INVERTER")
        line = {"converter_station1_id": ids[0], "converter_station2_id": ids[1], "converters_mode": mode}
        self.net.create_hvdc_lines(
            id=self.name("LINK"), **line, r=2.0, nominal_v=150.0, max_p=99.0, target_p=self.near(30)
        )
        if end == "off":
            update = (
                self.net.update_vsc_converter_stations if is_vsc else self.net.update_lcc_converter_stations
            )
            update(id=ids[1], connected=False)

    def shunt(self, bus=None):
        id_, bus = self.name("SHUNT"), bus or self.pick(*self.grid)
        size, is_linear = self.near(self.pick(-4, 4, 4)) / self.kv[bus] ** 2, self.chance(0.6)
        control = {"regulation_mode": "VOLTAGE", "regulating": self.chance(0.3), "target_deadband": 2.0}
        columns = (
            self.at(bus)
            | control
            | {"local_target_v": float(self.kv[bus]), "section_count": self.pick(0, 1, 2)}
        )
        self.net.create_shunt_compensators(
            frame([id_], model_type="LINEAR" if is_linear else "NON_LINEAR", **columns),
            frame([id_], g_per_section=abs(size) / 500, b_per_section=size, max_section_count=3)
            if is_linear
            else None,
            None if is_linear else frame([id_] * 3, g=0.0, b=size * np.array([1, 1.5, 3])),
        )

    def half(self, bus, generation=None, **columns):
        id_, x = self.name("BORDER"), self.near(0.03 * self.kv[bus] ** 2 / 100)
        line = frame(
            [id_], **self.at(bus), r=x / 8, x=x, g=1e-7, b=3e-5, p0=self.near(15), q0=self.near(4), **columns
        )
        tables = [frame([id_], min_p=0.0, max_p=99.0, **generation)] if generation else []
        self.net.create_boundary_lines(line, *tables)
        return id_

    def boundary(self):
        bus = self.pick(*self.grid)
        power = {
            "target_p": self.near(20),
            "target_q": self.near(3),
            "target_v": self.set_pu[bus] * self.kv[bus],
        }
        self.half(bus, power | {"voltage_regulator_on": self.chance(0.4)} if self.chance(0.5) else None)

    def tie_line(self):
        id_ = self.name("TIE")
        one, two = (self.half(bus, pairing_key=f"X{id_}") for bus in self.grid[:2])
        self.net.create_tie_lines(id=id_, boundary_line1_id=one, boundary_line2_id=two)
        if self.chance(0.2):
            self.net.update_boundary_lines(id=one, connected=False)

    def odd_branch(self):
        """Add a branch to a new bus with a load. It may be open, ideal, or a line that hides a ratio."""
        bus, kind = self.pick(*self.grid), self.pick("open", "ideal", "across", "across")
        far = self.bus(self.kv[bus] if kind == "open" else self.pick(20, 110))
        self.load(far, 10)
        if kind == "open":
            self.net.update_lines(id=self.line(bus, far), **{f"connected{self.pick(1, 2)}": False})
        elif kind == "ideal" or self.for_cgmes:
            self.transformer(bus, far, x_pu=0, tapped=0)
        else:
            one, two = self.pick((bus, far), (far, bus))
            z, rho = (
                self.near(0.1) * (0.03 + 1j) * self.kv[one] * self.kv[two] / 100,
                self.kv[two] / self.kv[one],
            )
            y1, y2 = (rho - 1) / z, (1 / rho - 1) / z
            self.line(one, two, r=z.real, x=z.imag, g1=y1.real, b1=y1.imag, g2=y2.real, b2=y2.imag)

    def coupler(self):
        """Add a load beyond a switch in a bus's own voltage level. The switch may be open."""
        bus, other = self.pick(*self.grid), self.name("N")
        if bus in self.nodes:
            return
        level = {"voltage_level_id": f"V{bus}"}
        self.net.create_buses(id=other, **level)
        ends = {"bus1_id": bus, "bus2_id": other}
        self.net.create_switches(id=self.name("CB"), **level, **ends, kind="BREAKER", open=self.chance(0.4))
        self.net.create_loads(id=self.name("LOAD"), **level, bus_id=other, p0=self.near(10), q0=self.near(3))
