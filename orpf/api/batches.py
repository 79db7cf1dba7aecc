"""Running a batch into a folder, into a workbook, or in memory."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from orpf.api.results import Batch, batch_workbook_target, is_workbook, lists_of, shown
from orpf.reports.folder import write_folder
from orpf.search.budget import Watcher
from orpf.studies.batch import batch

_OPENINGS = {
    "switching": "time,hour,move,device,name,",
    "new_shunts": "bus,capacitor_mvar,reactor_mvar,name,",
}


def run_batch(case: Any, out: str | Path | None, watcher: Watcher, keywords: Mapping[str, Any]) -> Batch:
    if out is None:
        return _in_memory(case, watcher, keywords)
    if is_workbook(out):
        named = (case, *(keywords.get(key) for key in ("profile", "outages", "secure")))
        target = batch_workbook_target(out, [Path(each) for each in named if isinstance(each, str | Path)])
        kept = _in_memory(case, watcher, keywords)
        kept.to_excel(target)
        return kept
    stored = shown(Batch, batch(case, out=out, watcher=watcher, **keywords))
    if sheets := lists_of(stored):
        # A solve's list that is also called switching is left alone.
        openings = {sheet.name: _OPENINGS[sheet.name] for sheet in sheets}
        for note in write_folder(sheets, Path(out), openings):
            watcher.note(note)
    return stored


def _in_memory(case: Any, watcher: Watcher, keywords: Mapping[str, Any]) -> Batch:
    with TemporaryDirectory(prefix="orpf-") as folder:
        found = batch(case, out=folder, watcher=watcher, **keywords)
        kept = shown(Batch, found, folder=None)
        vars(kept)["setpoints"] = found.setpoints
    return kept
