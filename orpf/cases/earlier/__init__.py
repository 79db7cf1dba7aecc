"""A source as versions 0.1 and 0.2 read it, faults and all. It serves only to recognise their batch folders.

Those hold digests of the grid's arrays, so the arithmetic here must stay the same to the last bit.
A later correction of a reader needs nothing here, since later folders hold a digest of the source too.
"""

from orpf.cases.elements import replace
from orpf.cases.grid import Grid
from orpf.cases.matpower.columns import PC1
from orpf.cases.matpower.read import matrix
from orpf.cases.sources import Source, blaming


def as_read_earlier(source: Source, is_first: bool) -> Grid:
    """By version 0.1 if `is_first`, as far as that can be made again, or else by 0.2."""
    with blaming(source.where):
        if source.kind == "pandapower":
            from orpf.cases.earlier.net import read_net

            return read_net(source.data, source.name, is_first)
        if source.kind == "raw":
            from orpf.cases.earlier.raw import read_raw

            return read_raw(source.data, source.name, is_first)
        if source.kind == "matpower":
            case = source.data | {"gen": matrix(source.data, "gen", 1)[:, :PC1]}  # with no capability curves
            if is_first:
                case.pop("switch", None)
            source = replace(source, data=case)
        return source.grid()
