"""What users ask of a grid. Each folder holds one study: its work, its result and its words.

The stage *today* runs only for plants that keep today's set-points. It starts the problem from today's power
flow, and records the neighbours' breaches as `tolerated`. Such a plant either holds its voltage or sits at a
Q limit, so its problem has `corners`. Only `orpf/search/corners.py` knows how to solve with those.

A further study of the optimum has a `stage.py`, as docs/extending.md shows. These rules hold for it:

- A stage gets only `optimal` answers, unless its option's `runs_on` names further statuses.
- A stage that takes long solves by `run.solve` and calls `run.check()` as it goes, so that the user's limits
  and Ctrl-C end it.
- `json_keys` may hold NumPy's arrays and numbers. A key that a result already has is refused.
- A module `over_rows.py` in the folder, with `sections` and `json_keys`, says what a whole batch adds up to.
- A batch keeps each row's sentences, `Listing`s and `Sheet`s. Its page drops a `Tile`, `Chart`, `Drawing` or
  `Alert`.
- A batch's workbook makes a sheet of each `Listing`. If a `Sheet` has the same figures, give the `Listing`
  `has_sheet=True`, or they appear twice.
- `--hold`, and every job but a solve and a batch, refuse the study by name.
"""
