"""Where to draw each bus: at the source's coordinates, or else so that distances follow the branches."""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import shortest_path

from orpf.arrays import Complexes, Floats, Ints

_PIVOTS = 120
_ROUNDS = 150
#: Pairs of buses × rounds in laying out the map of a grid with no coordinates, which is about a second. A
#: larger map is less tidy.
_MAP_LAYOUT_WORK = 6e7
_ENOUGH_PLACED = 0.5


def positions(x: Floats, y: Floats, first: Ints, second: Ints) -> tuple[Complexes, bool]:
    """Return each bus's place as x + jy, and whether those are the source's own coordinates."""
    count, points = len(x), x + 1j * y
    graph = coo_array(
        (np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])), (count, count)
    ).tocsr()
    known = np.isfinite(points)
    if len(np.unique(points[known])) < max(2, _ENOUGH_PLACED * known.sum()) or known.mean() < _ENOUGH_PLACED:
        return _by_stress(graph), False
    if np.abs(x[known]).max() <= 180 and 20 < np.abs(y[known]).min() < np.abs(y[known]).max() < 80:
        points = x * np.cos(np.radians(y[known].mean())) + 1j * y  # degrees of longitude are the shorter
    points = np.where(known, points, points[known].mean())
    for _ in range(0 if known.all() else 30):  # a bus with no place of its own sits among its neighbours
        points = np.where(known, points, (graph @ points + points) / (graph.sum(axis=1) + 1))
    return points, True


def _by_stress(graph: csr_array) -> Complexes:
    """Place buses by classical scaling on a few pivots, and then by stress majorisation."""
    count = graph.shape[0]
    if count < 3:
        return np.arange(count).astype(complex)
    pivots, hops = _pivots(graph)
    squared = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squared - squared.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, 0] * sizes[0] + 1j * left[:, 1] * sizes[1]
    points *= hops.mean() / np.abs(points[:, None] - points[pivots]).mean()
    points += 0.2 * np.exp(2.4j * np.arange(count))  # parts buses that have the same neighbours

    near = coo_array(graph @ (graph + eye_array(count)))
    i, j = (ends[near.row != near.col] for ends in near.coords)
    length = np.where(graph[i, j] > 0, 1.0, 2.0)
    share = np.bincount(hops.argmin(axis=1), minlength=len(pivots))  # a pivot stands for its region
    far = np.where(hops > 2, share * np.minimum(1, hops / hops.mean()) / np.maximum(hops, 1) ** 2, 0.0)
    total = far.sum(axis=1) + np.bincount(i, length**-2, count) + 1e-9
    pull = far * hops
    for _ in range(int(np.clip(_MAP_LAYOUT_WORK / hops.size, 10, _ROUNDS))):
        push = pull / (np.abs(points[:, None] - points[pivots]) + 1e-9)
        target = points * push.sum(axis=1) + (far - push) @ points[pivots]
        apart = points[i] - points[j]
        np.add.at(target, i, (points[j] + length * apart / (np.abs(apart) + 1e-9)) / length**2)
        points += 0.9 * (target / total - points)
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis lies flat


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Return some buses that are far apart, and every bus's number of branches from each."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        columns.append(shortest_path(graph, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    return np.array(pivots), np.minimum(hops, hops[np.isfinite(hops)].max() + 2)  # islands lie just apart
