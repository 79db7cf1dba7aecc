"""Loading what a user names as the case, which may be a study, as a grid with its options."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from orpf.cases import load
from orpf.cases.builtin import INSTANCES, builtin_name
from orpf.cases.sources import Source, blaming, is_builtin, open_source
from orpf.errors import InputError
from orpf.files import outage_files
from orpf.formulation.rules.edits import TABLES, selector
from orpf.grid.grid import Grid
from orpf.inputs.request import Options
from orpf.inputs.study_files import Study, is_study, read_study
from orpf.options.checks import refuse_combinations
from orpf.options.table import SEARCH_JOBS

_MOST_LAYERS = 20  # studies that extend one another; more is taken for a circle
_ONE_SIDE = dict.fromkeys(
    ("certify", "check", "problem", *SEARCH_JOBS), "it has no plants that leave their set-points at a Q limit"
)


class Loaded(NamedTuple):
    grid: Grid  # as read from its source, before options and rules are written into it
    options: Options  # with the study whose case is that source


def load_case(case: Any, options: Options, job: str, **others: Any) -> Loaded:
    """Load `case`, or if None, the case of the options' study. `others` are the job's further options."""
    study, instance, asker = _layered(case, options.study)
    options = replace(options, study=study)
    if isinstance(options.setup.discrete, tuple):
        raise InputError("give one way here; 'orpf compare --discrete A,B' sets several side by side")
    refuse_combinations(job, others | options.setup.options)
    for rule in study.rules if job in _ONE_SIDE else ():
        if rule.content.get("control") == "today":
            raise rule.error(f'{job} cannot be combined with control = "today": {_ONE_SIDE[job]}')
    if job in SEARCH_JOBS:
        options = unpriced(options, job)
    try:
        grid = load(study.case)
        grid = source.grid() if (source := _switched_in(grid, study)) else grid
    except InputError as error:
        raise InputError(f"{asker}: case: {error}" if asker else str(error)) from None
    return Loaded(replace(grid, name=instance or grid.name).noting(*study.notes), options)


def unpriced(options: Options, job: str) -> Options:
    """Return the options of a job that judges settings by the objective alone, and so can price no breach."""
    if not options.setup.secure:
        return options
    if options.setup.violation_price:
        raise InputError(
            f"{job} cannot be combined with --violation-price above 0: "
            "it judges by the objective alone, and leaves out the outages that cannot be secured"
        )
    return options.with_model(violation_price=0.0)


def source_and_inputs(case: Any, options: Options) -> tuple[Any, list[Path]]:
    """Return the grid's source and the files that must never be overwritten, without reading the grid."""
    study = _layered(case, options.study)[0]
    inputs = [*study.files, *outage_files(study.setup.secure)]
    if isinstance(study.case, str | os.PathLike) and not is_builtin(study.case):
        inputs.append(Path(study.case))
    return study.case, inputs


def _layered(case: Any, study: Study) -> tuple[Study, str, Path | None]:
    """Merge a study with those that it extends by naming them as its case.

    Returns the merged study, the standard instance among them or "", and the file that names the grid.
    """
    asker = study.files[0] if case is None and study.files else None
    study = study if case is None else replace(study, case=case)
    instance = ""
    for _ in range(_MOST_LAYERS):
        study = replace(study, case=builtin_name(study.case))
        if not is_study(study.case):
            break
        if isinstance(study.case, str) and study.case in INSTANCES:
            instance = instance or study.case
        base = read_study(study.case)
        study = study.over(base)
        asker = base.files[0] if base.files else None
    else:
        raise InputError(f"{asker or 'the study'}: its case leads back to itself")
    if study.case is None:
        raise InputError(
            f'{asker or "the study"}: it names no case, as in case = "ieee118", and none is given'
        )
    return study, instance, asker


def source_of(study: Study) -> Source | None:
    """Return the source that `load_case` read, opened afresh. A built-in has none."""
    if isinstance(study.case, Grid) or is_builtin(study.case):
        return None
    return _switched_in(load(study.case), study) or open_source(study.case)


def _switched_in(grid: Grid, study: Study) -> Source | None:
    """Return a copy of the source with the elements that rules put into service, or None if none do.

    A grid holds only what is in service, so they must be switched in the source.
    """
    wanted = [
        (TABLES[rule.kind], id_)
        for rule in study.rules
        if rule.content.get("in_service") and (choose := selector(grid, rule.kind))
        for id_ in rule.content.get("id", ())
        if choose.find(id_) is None
    ]
    if not wanted or isinstance(study.case, Grid) or is_builtin(study.case):
        return None
    source = open_source(study.case).copy()
    with blaming(source.where):
        for table, id_ in wanted:
            source.editor().switch(source.data, table, [id_], True)
    return source
