"""Taking over a folder that other code began, or that read its inputs otherwise.

A sample of its rows is worked out again. If the folder has no digest of its list of `--secure`, every row is
also checked against today's list. Rows that a correction has changed are kept, with a note that stays in the
manifest. They are solved again only if the scenarios are now others, or if they share a setting that the
remaining rows would not get.

The note is given even if the sample agrees, where the source's emergency limits now hold or `misjudged_rows`
finds any. The folder then gets today's manifest, whose `resumed` names the release that began it.
"""

import json
from collections.abc import Callable
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from orpf.files import write_text
from orpf.inputs.outages.reading import EVERY
from orpf.inputs.profiles.time_steps import Profile
from orpf.studies.batch.digests import Given
from orpf.studies.batch.earlier_verdicts import is_misjudgement, misjudged_rows
from orpf.studies.batch.folder import (
    EARLIER,
    changed_line,
    is_begun,
    keep_rows,
    printable,
    read_batch,
    stored_setpoints,
)
from orpf.studies.batch.matching import (
    GRID,
    SECURED,
    Begun,
    Match,
    corrected_depth,
    is_explained,
    is_list_reread,
    match_inputs,
    missed_emergency_limits,
    refusal,
)
from orpf.studies.batch.reworking import OUTAGES, Depth, Difference, differences, other_verdicts, sample_of
from orpf.studies.scenarios.result import MANIFEST, RESULTS
from orpf.studies.scenarios.solver import Solver


def claim(
    folder: Path, manifest: dict[str, Any], given: Given, solver: Solver, note: Callable[[str], None]
) -> None:
    """Leave the folder with a manifest of today's inputs, and with only the rows that belong under it."""
    if is_begun(folder):
        begun = match_inputs(folder, manifest, given)
        if begun.is_same and begun.stored.get("code_sha256") == manifest["code_sha256"]:
            return
        manifest = _take_over(folder, begun, manifest, given, solver, note)
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")


def _take_over(
    folder: Path,
    begun: Begun,
    manifest: dict[str, Any],
    given: Given,
    solver: Solver,
    note: Callable[[str], None],
) -> dict[str, Any]:
    """Cut off the rows that no longer hold, and return a new folder's `manifest` with this one's history.

    The folder is refused if its rows show that an input was edited.
    """
    rows = read_batch(folder).rows if (folder / RESULTS).exists() else ()
    stored = begun.stored
    pairs = zip(rows, given.scenarios.labels, strict=False)
    kept = [row for row, _ in takewhile(lambda pair: pair[0].scenario == printable(pair[1]), pairs)]
    if len(kept) < len(rows) and begun.scenarios is not Match.REREAD:
        raise changed_line(folder / RESULTS, len(kept) + 2)
    found = sorted(differences(stored, kept, given.scenarios, solver), key=lambda each: -each.depth)
    checks_list = begun.secured is Match.UNSURE and bool(kept)
    if checks_list and not found:
        setpoints = stored_setpoints(folder, len(kept), solver.setpoints.columns)
        found = list(islice(other_verdicts(stored, kept, setpoints, given.scenarios, solver), 1))
    misjudged = misjudged_rows(stored, kept, given)
    _refuse_edits(
        folder, begun, [each for each in found if not is_misjudgement(each, misjudged)], manifest, given
    )
    # New limits may change a row that is not among those worked out again.
    changes = ["the source's emergency limits now hold after outages"] * missed_emergency_limits(
        stored, given
    )
    changes += misjudged
    changes += map(str, found[:1])
    if stored["shared"] and len(kept) < len(given.scenarios) and (changes or begun.scenarios is Match.REREAD):
        kept = []  # they share a setting that the other rows would not get

    release, notes = f"orpf {stored['versions'].get('orpf')}", []
    if len(kept) < len(rows):
        notes.append(
            f"{len(rows) - len(kept)} of the rows that {release} wrote are of an earlier reading of the "
            f"inputs, and are solved again; the old rows are in {EARLIER}{RESULTS}"
        )
    if kept and changes:
        notes.append(
            f"the first {len(kept)} rows, which {release} wrote, are of an earlier reading of the inputs, "
            f"which has since been corrected ({'; '.join(changes)}); delete the folder to solve them again"
        )
    elif kept:
        notes.append(
            f"{release} began this batch; {len(sample_of(kept))} of its {len(kept)} rows were worked out "
            "again from today's inputs, and agree"
            + "; every row's verdict holds for today's list of --secure"
            * checks_list
        )
    lasting = notes if changes or len(kept) < len(rows) or not begun.is_same else []
    if kept:
        resumed = stored.get("resumed", {"begun_by": stored["versions"], "notes": []})
        lasting = list(dict.fromkeys([*resumed["notes"], *lasting]))
        manifest = manifest | {key: stored[key] for key in ("devices", "shared_columns") if key in stored}
        manifest["resumed"] = resumed | {"notes": lasting}
    if len(kept) < len(rows) or not kept:
        keep_rows(folder, len(kept), copy=bool(rows))
    for text in notes:
        note(f"{folder}: {text}")
    recorded = min(stored.get("findings_from", len(kept)), len(kept))
    return manifest | {"notes": [*manifest["notes"], *lasting], "findings_from": recorded}


def _refuse_edits(
    folder: Path, begun: Begun, found: list[Difference], inputs: dict[str, Any], given: Given
) -> None:
    """Refuse to resume if rows now differ, an input may have been edited, and no correction explains it."""
    stored = begun.stored
    has_net_steps = isinstance(given.scenarios, Profile) and given.scenarios.net and "files" not in stored
    if has_net_steps or (begun.scenarios is Match.REREAD and given.scenarios.name not in EVERY):
        # The scenarios mean something else now, so only the grid's own figures say anything.
        found = [each for each in found if not each.scenario]
    if begun.secured is Match.UNSURE and given.secured and is_list_reread(given.secured.notes):
        found = [each for each in found if each.depth > Depth.LIMITS]
    if not found or Match.UNSURE not in (begun.grid, begun.secured):
        return
    depth = Depth.NETWORK if begun.grid is Match.REREAD else corrected_depth(stored, inputs, given)
    unexplained = [each for each in found if not is_explained(each, depth, given.grid)]
    if begun.grid is Match.UNSURE and unexplained:
        raise refusal(folder, stored, GRID, [str(unexplained[0])])
    of_the_list = [each for each in found if each.column == OUTAGES] or unexplained
    if begun.secured is Match.UNSURE and of_the_list and of_the_list[0].depth is Depth.LIMITS:
        raise refusal(folder, stored, SECURED, [str(of_the_list[0])])
