"""Whether a run has the inputs that a batch folder was begun with, as far as its manifest can tell.

Where a folder has no digest of an input as it was given, rows that no longer come out the same are put down
to a correction if the input shows a sign of being read otherwise, and else to an edit.

A manifest without `files` has no digest of a profile's or a list's file, and one without `source_sha256` has
none of the grid's. Such a folder is matched by the grid's name, sizes and band, by the options, and by the
rows that are worked out again. The signs of a correction are that the reader's notes have changed, or that
the grid has something which the folder's release did not know, such as a capability curve.

Two kinds of edit therefore go unseen there. One changes none of the rows that are worked out again, as an
edit of a limit that does not bind, or of a list of `--secure` under which every verdict still holds. The
other is of an input that also shows such a sign, if the correction could have moved the same figures.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from math import inf
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from orpf.cases.sources import open_source
from orpf.errors import InputError
from orpf.formulation.setup import Setup
from orpf.grid.grid import Grid
from orpf.inputs.outages.reading import EVERY
from orpf.reports.records import json_ready
from orpf.studies.batch.digests import DEFAULT, WHOLE, Given
from orpf.studies.batch.manifest import limits_after_outages, read_manifest
from orpf.studies.batch.reworking import Depth, Difference

GRID, SCENARIOS, SECURED = "grid", "list of scenarios", "list of outages for --secure"
_OPTIONS = {  # what must agree, and its name in a message
    "method": "method",
    "parameters": "choice of the method's parameters",
    "setup": "model set-up",
    "rules": "set of study rules",
    "stopping": "tolerance, limit or --stop",
    "cold": "choice of --cold",
    "hold": "choice of --hold",
    "max_moves": "--max-moves",
    "shared": "choice of --shared",
}
_ABSENT = {"rules": [], "hold": False, "max_moves": None, "shared": None}  # in folders older than these keys
# Columns that version 0.2 did not digest, but which it either read as today or had no option to use.
_HARMLESS = (
    *("base_mva", "enforces_q_limits", "spare_taps.", "equipment.", "taps.whole_steps"),
    *(
        "generators.pmin_pu",
        "generators.pmax_pu",
        "generators.cost",
        "generators.type",
        "generators.rating_pu",
    ),
    *("generators.link", "loads.link", "loads.rank", "branches.min_angle_rad", "branches.max_angle_rad"),
    *("buses.area", "buses.zone", "generators.source_holds", "generators.no_exchange", "generators.share"),
    *("buses.emergency_", "branches.from_emergency_pu", "branches.to_emergency_pu"),
)
_OF_THE_FLOW = (  # other columns that a release lacked change only the limits
    *("loads.current_pu", "loads.admittance_pu", "loads.bridges", "taps.correction", "taps.magnetising_pu"),
    *("generators.current_share", "generators.admittance_share", "generators.q_per_p", "generators.remote"),
    *("generators.q_exponent", "aliases.id"),
)
_CONVERTER_LOSS = 0.05  # the largest share of a DC line's transfer that is lost
# Notes with these words are also given for a table whose values are read as they always were.
_AS_BEFORE = re.compile("not read|read anew|dispatch|with no time column|taken as the ids")
# Every release that had --secure read a list with these notes as it is read today.
_LIST_AS_BEFORE = re.compile(
    "go out together|no contingency|in service|out of service|SKIP names no|select no outage|whole grid|"
    "parallel branches|closed switches|are numbered|more than once"
)


class Match(Enum):
    SAME = auto()  # it is read as it was
    REREAD = auto()  # it is the same input, but is read otherwise
    UNSURE = auto()  # only the rows can tell


class Begun(NamedTuple):
    """A folder's manifest, and how today's inputs compare with it."""

    stored: dict[str, Any]
    grid: Match
    scenarios: Match
    secured: Match

    @property
    def is_same(self) -> bool:
        return {self.grid, self.scenarios, self.secured} == {Match.SAME}


def match_inputs(folder: Path, inputs: dict[str, Any], given: Given) -> Begun:
    """Return how today's inputs compare with the folder's, and refuse it if they are known to differ."""
    stored: dict[str, Any] = _ABSENT | read_manifest(folder)
    grid = _match_grid(folder, stored, inputs, given)
    _check_options(folder, stored, inputs)
    scenarios = _match_scenarios(folder, stored, inputs, given)
    return Begun(stored, grid, scenarios, _match_secured(folder, stored, inputs, given))


def refusal(folder: Path, stored: dict[str, Any], what: str, changes: list[str] | None = None) -> InputError:
    listed = f" ({'; '.join(changes[:3])})" if changes else ""
    return InputError(
        f"{folder}: it holds a batch of {stored['case']} with another {what}{listed}; "
        "choose another --out, or delete that folder"
    )


def _match_grid(folder: Path, stored: dict[str, Any], inputs: dict[str, Any], given: Given) -> Match:
    if "columns_sha256" in stored:
        if not (changes := _other_columns(stored, inputs)):
            return Match.SAME
        # A reader may solve for the start's angles, whose last bit depends on the processor.
        source, is_rounded = stored.get("source_sha256"), changes == ["buses.va_rad"]
        if source is not None and source == inputs["source_sha256"]:
            return Match.SAME if is_rounded else Match.REREAD
        if source is not None or (stored.get("code_sha256") == inputs["code_sha256"] and not is_rounded):
            raise refusal(folder, stored, GRID, changes)
    elif all(stored[key] == inputs[key] for key in WHOLE if key in stored):
        return Match.SAME
    # An element that is read anew may become a branch or a generator, and joined buses share one band.
    sizes = ["bus"] if _has_other_notes(stored, given) else list(inputs["sizes"])
    facts = {"name": (stored["case"], inputs["case"])}
    facts |= {f"{kind} count": (stored["sizes"].get(kind), inputs["sizes"][kind]) for kind in sizes}
    if not len(given.grid.aliases) and _has_same_band_options(stored, inputs):
        facts["voltage band"] = stored["voltage_band_pu"], inputs["voltage_band_pu"]
    if changes := [f"{name} {old}, not {new}" for name, (old, new) in facts.items() if old != new]:
        raise refusal(folder, stored, GRID, changes)
    return Match.UNSURE


def _has_same_band_options(stored: dict[str, Any], inputs: dict[str, Any]) -> bool:
    """Return whether --vmin, --vmax and the rules are unchanged, so that another band is the grid's own."""
    is_same = all(stored["setup"].get(name) == inputs["setup"][name] for name in ("vmin", "vmax"))
    return is_same and stored["rules"] == inputs["rules"]


def _other_columns(stored: dict[str, Any], inputs: dict[str, Any]) -> list[str]:
    old, new = stored.get("columns_sha256", {}), inputs["columns_sha256"]
    return [name for name in old if old[name] != new.get(name, old[name])]


def _check_options(folder: Path, stored: dict[str, Any], inputs: dict[str, Any]) -> None:
    # What a release could not choose counts as today's default.
    setup = json_ready(Setup(controllable="all").options) | stored["setup"]
    then = stored | {"setup": setup, "stopping": {"rule": "gap"} | stored["stopping"]}
    secure = setup["secure"], inputs["setup"]["secure"]
    # A list counts by its digests, or else by its file's name, so that it may be moved.
    names = {PureWindowsPath(each).name if isinstance(each, str) else repr(each) for each in secure}
    if len(names) == 1 or (all(secure) and "secure_sha256" in stored):
        del setup["secure"]
    for name in ("emergency_limits", "violation_price"):
        if name not in stored["setup"]:  # any value may follow, and a note says if its rows mean otherwise
            del setup[name]
    for key, what in _OPTIONS.items():
        old, new = then[key], inputs[key]
        if isinstance(old, dict) and isinstance(new, dict):
            # A parameter that only one version of orpf has cannot have been given to both.
            others = [name for name in old if old[name] != new.get(name, old[name])]
            if changes := [f"{name} {old[name]}, not {new[name]}" for name in others]:
                raise refusal(folder, stored, what, changes)
        elif old != new:
            raise refusal(folder, stored, what)
    for what, values in stored.get("own_functions", {}).items():
        pairs = np.array([values, inputs["own_functions"].get(what, [inf] * len(values))], float)
        if not np.allclose(pairs[0], pairs[1], rtol=1e-11, atol=0, equal_nan=True):
            raise refusal(folder, stored, f"version of {what}")
    if "files" in stored and not _are_same_files(stored, inputs, "method"):
        raise refusal(folder, stored, "version of the method's file")
    if "files" in stored and not _are_same_files(stored, inputs, "way"):
        raise refusal(folder, stored, "version of the way for --discrete")


def _match_scenarios(folder: Path, stored: dict[str, Any], inputs: dict[str, Any], given: Given) -> Match:
    keys = "scenarios_sha256", "outages_sha256", "net_steps_sha256"
    if all(stored[key] == inputs[key] for key in keys if key in stored):
        return Match.SAME
    if "files" in stored:
        is_reread = (
            _are_same_files(stored, inputs, "case", "scenarios")
            and stored["step_hours"] == inputs["step_hours"]
        )
    else:
        # The digests are of rows in the grid's tables, which move if the grid is read into other elements.
        has_moved = stored["sizes"] != inputs["sizes"] or any(
            name.endswith(".id") for name in _other_columns(stored, inputs)
        )
        is_reread = all(stored[key] == inputs[key] for key in ("kind", "source")) and (
            given.scenarios.name in EVERY
            or has_moved
            or _has_new_notes(given.scenarios.notes, _scenario_notes(stored))
        )
    if not is_reread:
        raise refusal(folder, stored, SCENARIOS)
    return Match.REREAD


def _match_secured(folder: Path, stored: dict[str, Any], inputs: dict[str, Any], given: Given) -> Match:
    if "secure_sha256" not in stored:
        secure = given.options.setup.secure
        return Match.UNSURE if isinstance(secure, str) and secure not in EVERY else Match.SAME
    if stored["secure_sha256"] == inputs["secure_sha256"]:
        return Match.SAME
    if not _are_same_files(stored, inputs, "case", "secure"):
        raise refusal(folder, stored, SECURED)
    return Match.REREAD


def _are_same_files(stored: dict[str, Any], inputs: dict[str, Any], *roles: str) -> bool:
    old, new = (
        [file["sha256"] for role in roles for file in each["files"].get(role, ())]
        for each in (stored, inputs)
    )
    return old == new and None not in new


def corrected_depth(stored: dict[str, Any], inputs: dict[str, Any], given: Given) -> Depth:
    """Return how much of the model is changed by the corrections that this grid shows signs of."""
    known = _known_columns(stored)
    new = [
        name
        for name, digest in inputs["columns_sha256"].items()
        if digest != DEFAULT and name not in known and not name.startswith(_HARMLESS) and ".name" not in name
    ]
    if _has_other_notes(stored, given) or set(new) & set(_OF_THE_FLOW) or _lost_a_record(stored, given):
        return Depth.NETWORK
    return Depth.LIMITS if new or missed_emergency_limits(stored, given) else Depth.NOTHING


def missed_emergency_limits(stored: dict[str, Any], given: Given) -> bool:
    """Say whether this run uses emergency limits of the source, which the folder's release did not read."""
    used = limits_after_outages(given)
    return "emergency_limits" not in stored["setup"] and used is not None and used.uses_source


def is_explained(difference: Difference, depth: Depth, grid: Grid) -> bool:
    """Return whether corrections of this depth can explain a difference. None changes a constant load."""
    if difference.depth is not Depth.LOAD or depth < Depth.NETWORK:
        return difference.depth <= depth
    loads, units = grid.loads, grid.generators
    unsure = (
        np.abs(loads.current_pu.real).sum()
        + np.abs(loads.admittance_pu.real).sum()
        + _CONVERTER_LOSS * np.abs(loads.p_pu[loads.bridges.astype(bool)]).sum()
        + np.abs(units.p_pu[(units.current_share != 0) | (units.admittance_share != 0)]).sum()
    )
    return bool(abs(difference.then - difference.now) <= grid.base_mva * unsure)


def _has_other_notes(stored: dict[str, Any], given: Given) -> bool:
    """Say whether the grid's reader says something new, or no longer says what it did."""
    then = {note for note in stored["notes"] if not note.startswith("--shared")} - set(
        _scenario_notes(stored)
    )
    secured = given.secured.notes if given.secured else ()
    return not set(given.loaded.notes) <= then <= {*given.grid.notes, *given.scenarios.notes, *secured}


def _has_new_notes(now: Sequence[str], then: Sequence[str] = ()) -> bool:
    """Say whether a table's reader has a new note on how it took it. Each note begins with a path."""
    said = {note.partition(": ")[2] for note in then}
    return any(note.partition(": ")[2] not in said and not _AS_BEFORE.search(note) for note in now)


def is_list_reread(notes: Sequence[str]) -> bool:
    """Say whether the notes on a list of `--secure`, which old folders did not keep, show a correction."""
    return _has_new_notes([note for note in notes if not _LIST_AS_BEFORE.search(note)])


def _scenario_notes(stored: dict[str, Any]) -> list[str]:
    return [note for note in stored["notes"] if f"{stored['source']}: " in note]


def _known_columns(stored: dict[str, Any]) -> set[str]:
    if "columns_sha256" in stored:
        return set(stored["columns_sha256"])
    tables = (each for key, whole in WHOLE.items() if key in stored for each in whole.items())
    known = {f"{table}.{name}" for table, names in tables for name in names.split()}
    return known if "details_sha256" in stored else known - {"aliases.id"}  # version 0.1 joined fewer buses


def _lost_a_record(stored: dict[str, Any], given: Given) -> bool:
    """Say whether version 0.1 misread, with no note, a RAW transformer whose resistance is blank."""
    if "details_sha256" in stored or given.loaded.equipment is None:
        return False
    source = open_source(given.options.study.case)
    return source.kind == "raw" and bool(np.isnan(source.data["transformer"].number("r1_2", np.nan)).any())
