"""The moves of the taps and shunts through a profile, in the order of time."""

from collections.abc import Iterator
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.studies.scenarios.result import Batch

_SMALLEST = {"ratio": 5e-5, "q_mvar": 5e-4}  # a smaller continuous move would print as none


class Device(NamedTuple):
    """A tap or a shunt through the rows of a batch. NaN is a row with no answer, or what is not known."""

    label: str
    name: str
    location: str
    quantity: str  # ratio, or q_mvar at 1 pu
    discrete: bool
    values: Floats
    positions: Floats  # as the grid numbers them
    today_value: float
    today_position: float


class Move(NamedTuple):
    """A batch's `switching`, in Python and JSON, has a row for each move of a tap or a shunt. If a folder's
    manifest lacks today's settings, the first rows say only where to set each device.

    `switching.csv` and the workbook give `first` in words, under `move`. They have `from_ratio` and
    `to_ratio`, or `from_mvar` and `to_mvar`, in the place of the last three keys.

    Keys:
        time, hour: The label of the step at whose start the move is made, and the hours since the profile
            began.
        first: Whether this is the move from today's setting, which counts against no limit.
        device, name, location: The tap or shunt, its name and its buses.
        from_position, to_position, steps: The positions and their difference. They are empty for a continuous
            device.
        quantity, from_value, to_value: The ratio, or a shunt's Mvar at 1 pu.
    """

    time: str
    hour: float
    first: bool
    device: str
    name: str
    location: str
    from_position: float | None
    to_position: float | None
    steps: float | None
    quantity: str
    from_value: float | None
    to_value: float


def has_switching(batch: Batch) -> bool:
    """Whether the batch chose settings in time, and either limits their moves or has them in steps."""
    if not batch.is_timed or batch.is_held:
        return False
    today = batch.manifest.get("today", {})
    return "devices" in batch.manifest or any(each["discrete"] for each in today.values())


def devices_of(batch: Batch) -> list[Device]:
    """Return the devices of a switching list. Parallel taps are each listed, as each must be switched."""
    if not has_switching(batch):
        return []
    found = []
    for column in batch.setpoints:
        label, _, quantity = column.rpartition(" ")
        if quantity == "ratio":
            found.append(_device(batch, label, quantity, "position"))
        elif quantity == "step":
            found.append(_device(batch, label, "q_mvar", "step"))
    return [each for each in found if each.discrete or "devices" in batch.manifest]


def switching_list(batch: Batch) -> list[Move]:
    hours = np.array([row.hours or 0.0 for row in batch.rows])
    starts = (np.cumsum(hours) - hours).round(9).tolist()
    moves = [move for device in devices_of(batch) for move in _moves(batch, device, starts)]
    return sorted(moves, key=lambda move: move.hour)


def _device(batch: Batch, label: str, quantity: str, position: str) -> Device:
    values = batch.setpoints[f"{label} {quantity}"].to_numpy(float)
    positions = np.asarray(batch.setpoints.get(f"{label} {position}", np.full(len(values), nan)), float)
    today: dict[str, Any] = batch.manifest.get("today", {}).get(label, {})
    if "discrete" in today:
        discrete = today["discrete"]
    else:  # the folder is older than that key
        solved = positions[np.isfinite(values)]
        discrete = bool((np.abs(solved - solved.round()) < 1e-6).all())
    return Device(
        label,
        today.get("name", ""),
        today.get("location", ""),
        quantity,
        discrete,
        values,
        positions.round() + 0.0 if discrete else positions,
        _or_nan(today.get("value")),
        _or_nan(today.get("position")),
    )


def _moves(batch: Batch, device: Device, starts: list[float]) -> Iterator[Move]:
    """Yield a device's moves, from today's setting on. Through a row with no answer, it stays where it is."""
    value, position = device.today_value, device.today_position
    for turn, row in enumerate(np.flatnonzero(np.isfinite(device.values)).tolist()):
        new_value = float(device.values[row])
        new_position = float(device.positions[row])
        if device.discrete:
            stays = new_position == position
        else:
            stays = abs(new_value - value) < _SMALLEST[device.quantity]
        if stays:
            continue
        yield Move(
            time=batch.rows[row].scenario,
            hour=starts[row],
            first=turn == 0,
            device=device.label,
            name=device.name,
            location=device.location,
            from_position=_known(position) if device.discrete else None,
            to_position=new_position if device.discrete else None,
            steps=_known(new_position - position) if device.discrete else None,
            quantity=device.quantity,
            from_value=_known(value),
            to_value=new_value,
        )
        value, position = new_value, new_position


def _or_nan(value: float | None) -> float:
    return nan if value is None else value


def _known(value: float) -> float | None:
    return value if isfinite(value) else None
