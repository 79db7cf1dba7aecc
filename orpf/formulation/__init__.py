"""A `Grid` and a `Setup` to a `Problem`, and a solver's answer back to a `Grid`.

A `GridProblem` has states, links and a goal. A state may carry further linear rows. The goal is the study's
weighted sum of objectives, the least cost, the least curtailment, or an end of the slacks' Q. The links are:

- `Shared` and `SharedSetPoints` give devices, or plants, one setting in all states, for `--shared`.
- `Sizes` gives each new shunt one installed size, for `--shared sizes`.
- `MoveBudget` bounds the moves of taps and shunts, for `--max-moves`.
- `HeldAsToday` and `HeldSettings` hold some controls, for `--max-actions` and to mend a discrete setting.
- `Softened` lets limits that are broken at the start stay so at a price, for `--max-actions`.

A term may add to another term's rows, as a shunt adds to its bus's balance. A `Scenario` holds the terms of
one state. Variables that states share form the *border* of the `Structure`. They are eliminated last, so the
factor grows in proportion to the number of states.

A user's function reads flows and losses as *defined* variables (`terms/defined.py`). Each has a row that ties
it to the voltages, so the function's own derivatives stay sparse and need no chain rule. A cap bounds such a
variable, which stands for an objective's terms.

A new kind of control is an entry of `KINDS`, as docs/extending.md shows. These rules hold for it:

- `with_values` must write into a column that the power flow reads, such as the loads' `p_pu` or the buses'
  `fixed_shunt_pu`. A column of a new table is not one.
- A table of the `Grid` that has a column `bus` or `branch` is renumbered when buses or branches are dropped
  or fused.
- A phase shifter has `shifts=lambda grid: grid.shifters.branch` in the place of `draws`, and its values are
  those branches' `shift_rad`. A branch whose ratio and shift are both free is refused.
- The kind gets a table in every result, columns among a batch's set-points, and its range among the binding
  limits. The switching lists leave it out.
- The writers of grids, `orpf certify`, `orpf check`, `--max-moves`, a comparison's table of settings and the
  objective `consumption` refuse it by name. `--shared` cannot name it, so each row sets it for itself.
- The power flow and the verification read the grid, and never `draws` or `shifts`. So a wrong term cannot end
  as `optimal`.
"""
