"""Whether a run belongs in a batch folder that exists."""

from pathlib import Path
from typing import Any

from orpf._version import __version__
from orpf.errors import InputError
from orpf.formulation.study.setup import Setup
from orpf.studies.batch.digests import DEFAULT, Given
from orpf.studies.batch.manifest import read_manifest
from orpf.studies.batch.old_folders import Match, is_old, match_old_grid
from orpf.studies.results.solve import json_ready

_INPUTS = {  # what must agree besides the grid, and its name in a message
    "scenarios_sha256": "list of scenarios",
    "outages_sha256": "list of scenarios",
    "method": "method",
    "parameters": "choice of the method's parameters",
    "setup": "model set-up",
    "rules": "set of study rules",
    "stopping": "tolerance or limit",
    "cold": "choice of --cold",
    "hold": "choice of --hold",
    "max_moves": "--max-moves",
    "shared": "choice of --shared",
}
_ABSENT = {"rules": [], "hold": False, "max_moves": None, "shared": None}  # in a folder that predates them


def check_same_inputs(folder: Path, inputs: dict[str, Any], given: Given) -> tuple[str, ...]:
    """Raise unless the folder is of these inputs. Returns notes on resuming it."""
    stored: dict[str, Any] = _ABSENT | read_manifest(folder)
    stored["setup"] = json_ready(Setup(controllable="all").options) | stored["setup"]
    match = match_old_grid(folder, stored, given) if is_old(stored) else _match_grid(stored, inputs)
    if match is Match.OTHER:
        raise _refusal(folder, stored, "grid" + _listed(_other_columns(stored, inputs)[:3]))
    if is_old(stored) or match is Match.REREAD:  # that digest is of rows, which a reader may have moved
        stored["outages_sha256"] = inputs["outages_sha256"]
    for key, what in _INPUTS.items():
        old, new = stored.get(key), inputs.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            # A parameter that only one version of orpf has cannot have been given to both.
            names = [name for name in old if old[name] != new.get(name, old[name])]
            if changes := [f"{name} {old[name]}, not {new[name]}" for name in names]:
                raise _refusal(folder, stored, what + _listed(changes))
        elif old != new:
            raise _refusal(folder, stored, what)
    if match is Match.SAME:
        return ()
    return (
        f"{folder}: the rows that orpf {stored['versions'].get('orpf')} wrote are of an earlier reading of "
        "this grid, which has since been corrected; delete the folder to solve them again",
    )


def _match_grid(stored: dict[str, Any], inputs: dict[str, Any]) -> Match:
    """If another release read the very same source into other columns, then a reader was corrected."""
    if _other_columns(stored, inputs):
        is_reread = _is_same_source(stored, inputs) and stored["versions"].get("orpf") != __version__
        return Match.REREAD if is_reread else Match.OTHER
    added = [each for name, each in inputs["columns_sha256"].items() if name not in stored["columns_sha256"]]
    if all(digest == DEFAULT for digest in added):
        return Match.SAME
    return Match.OTHER if stored["versions"].get("orpf") == __version__ else Match.REREAD


def _other_columns(stored: dict[str, Any], inputs: dict[str, Any]) -> list[str]:
    old, new = {} if is_old(stored) else stored["columns_sha256"], inputs["columns_sha256"]
    # A reader may solve for the start's angles, whose last bit depends on the processor.
    unsure = "buses.va_rad" if _is_same_source(stored, inputs) else None
    return [name for name in old if old[name] != new.get(name, DEFAULT) and name != unsure]


def _is_same_source(stored: dict[str, Any], inputs: dict[str, Any]) -> bool:
    return inputs["source_sha256"] is not None and inputs["source_sha256"] == stored.get("source_sha256")


def _listed(changes: list[str]) -> str:
    return f" ({'; '.join(changes)})" if changes else ""


def _refusal(folder: Path, stored: dict[str, Any], what: str) -> InputError:
    return InputError(
        f"{folder}: it holds a batch of {stored['case']} with another {what}; "
        "choose another --out, or delete that folder"
    )
