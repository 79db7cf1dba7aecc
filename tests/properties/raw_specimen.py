"""A RAW file with varying loads, plants that share a remote bus, wind machines and converters."""

from properties.specimens import Specimen
from raw_files import random_raw

LOADS, UNITS, LINES, DC_LINES = 1, 3, 4, 7  # the sections of revision 33
PG, QT, QB, UNIT_STATUS, WMOD = 2, 4, 5, 14, 26
LINE_STATUS, SETVL = 13, 3


class RawSpecimen(Specimen):
    """An odd seed has a VSC line and a STATCOM, and an even one a line-commutated DC line."""

    suffix, units, loads, branches = ".raw", (4, 5, 6, 8), (3, 6, 8), ("3-6", "3-8")
    dispatches, unlimitable = ("shared",), (8,)

    def build(self, rng, seed):
        def near(value):
            return round(value * rng.uniform(0.8, 1.2), 5)

        def unit(bus, p, q, target=0, share=100, most=40, mode=0, factor=1):
            own = f"{bus},'1',{p},0,{q},{-q},1.01,{target},100,0,1,0,0,1,1,{share},{most},0"
            return f"{own},1,1,0,1,0,1,0,1,{mode},{factor}"

        self.scales = seed % 2 == 0  # a converter's own losses do not scale
        head, title, blank, body = random_raw(seed, devices=not self.scales).split("\n", 3)
        self.head = f"{head}\n{title}\n{blank}\n"
        sections = [part.splitlines() for part in body.split("0 / end\n")]
        sections[UNITS] = [
            unit(1, 0, 300, most=200),
            *(unit(bus, near(15), near(25), target=3, share=near(50)) for bus in (4, 5)),
            unit(6, near(8), 99, most=12, mode=2, factor=0.95),
            unit(8, near(6), 99, most=10, mode=3, factor=0.97),
        ]
        sections[LINES] = [f"{line},1" for line in sections[LINES]]
        if self.scales:
            sections[DC_LINES] = [
                f"'LINK',1,8,{near(12)},250,0,{near(3)},0,'I',0,20,1",
                "2,2,60,5,0,0,220,0.48,1.0,1.2,0.8,0.00625,0,0,0,'1',0",
                "8,2,60,12,0,0,110,0.98,1.0,1.2,0.8,0.00625,0,0,0,'1',0",
            ]
        return [[line.split(",") for line in section] for section in sections]

    def write(self, path):
        sections = ("".join(",".join(map(str, cells)) + "\n" for cells in rows) for rows in self.data)
        path.write_text(self.head + "0 / end\n".join(sections))

    def record(self, section, element):
        buses = str(element).split("-")
        return next(cells for cells in self.data[section] if cells[: len(buses)] == buses)

    def set_power(self, unit, p_mw):
        self.record(UNITS, unit)[PG] = p_mw

    def set_q_limits(self, unit, qmin_mvar, qmax_mvar):
        cells = self.record(UNITS, unit)
        cells[QB], cells[QT], cells[WMOD] = qmin_mvar, qmax_mvar, 0

    def scale_load(self, load, factor):
        cells = self.record(LOADS, load)
        cells[5:11] = [factor * float(cell) for cell in cells[5:11]]

    def scale_all(self, factor):
        for cells in self.data[LOADS]:
            self.scale_load(cells[0], factor)
        for cells in self.data[UNITS]:
            cells[PG] = factor * float(cells[PG])
        self.data[DC_LINES][0][SETVL] = factor * float(self.data[DC_LINES][0][SETVL])

    def switch_off(self, kind, element):
        section, status = (UNITS, UNIT_STATUS) if kind == "generator" else (LINES, LINE_STATUS)
        self.record(section, element)[status] = 0
