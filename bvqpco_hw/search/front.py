"""Pareto fronts of functions that have no gradient. Every objective is minimised.

The hypervolume of some points is the volume that they dominate, up to a reference point.
"""

import heapq
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.minimise import pull_inside

Scores = Callable[[Sequence[Design]], np.ndarray]
"""Gives shape (designs, objectives), with a row that is not finite for a design to leave out."""

MARGIN = 0.1
"""How far the reference point lies beyond a front's worst values, in its ranges, as in BoTorch."""

# A listed front keeps this share of the hypervolume of all the designs found, or is as long as
# is allowed for its number of objectives. `benchmarks.search front` shows what is lost.
_KEPT = 0.999
_LONGEST = {2: 100, 3: 400, 4: 400}
_VOLUME_DRAWS = 2**15
_NEIGHBOURS = 6
_BLOCK = 256


def dominated(values: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Tell which rows some rival equals or beats in every column, and beats in one."""
    found = np.zeros(len(values), bool)
    for start in range(0, len(values), _BLOCK):
        pairs = list(zip(rivals.T, values[start : start + _BLOCK].T[..., None], strict=True))
        no_worse = np.logical_and.reduce([theirs <= own for theirs, own in pairs])
        better = np.logical_or.reduce([theirs < own for theirs, own in pairs])
        found[start : start + _BLOCK] = (no_worse & better).any(axis=1)
    return found


def nondominated(values: np.ndarray) -> np.ndarray:
    """List the finite rows that no other dominates, without repeats, by their first column."""
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    rows = rows[np.unique(values[rows], axis=0, return_index=True)[1]]
    return rows[~dominated(values[rows], values[rows])]


def spread_out(values: np.ndarray, count: int) -> np.ndarray:
    """Pick up to `count` rows: each column's least, then always the farthest from those picked."""
    scaled = values / np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1)
    picked = list(dict.fromkeys(values.argmin(axis=0).tolist()))
    distances = cdist(scaled, scaled[picked]).min(axis=1)
    while len(picked) < count and distances.max() > 0:
        picked.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[picked[-1]], axis=1))
    return np.array(picked)


def trace_front(
    scores: Scores,
    cube: Cube,
    starts: Sequence[Design],
    rng: np.random.Generator,
    *,
    generations: int,
    brood: int,
) -> tuple[list[Design], np.ndarray]:
    """Score the feasible `starts`, and improve their front with `brood` designs a generation.

    Returns:
        The designs that no other dominates, and their scores; none if no start has a score.
    """
    designs, values = list(starts), scores(starts)
    for generation in range(generations + 1):
        kept = nondominated(values)
        designs, values = [designs[row] for row in kept], values[kept]
        if generation == generations or not designs:
            break
        points = cube.encode(designs)
        parents = np.resize(spread_out(values, brood), brood)
        children = pull_inside(_breed(points, parents, cube, rng), points[parents], cube)
        if children:
            designs, values = designs + children, np.vstack([values, scores(children)])
    return designs, values


def _breed(
    points: np.ndarray, parents: np.ndarray, cube: Cube, rng: np.random.Generator
) -> np.ndarray:
    """Step along the line to a neighbour, which fills gaps, or at random along some axes."""
    own, count = points[parents], len(parents)
    ranks = rng.integers(1, _NEIGHBOURS + 1, count).clip(max=len(points) - 1)
    mates = points[cdist(own, points).argsort(axis=1, kind="stable")[np.arange(count), ranks]]
    along = rng.uniform(-0.6, 0.8, (count, 1)) * (mates - own)
    moved = rng.random(own.shape) < 1 / own.shape[1]
    moved[np.arange(count), rng.integers(own.shape[1], size=count)] = True
    # A choice changes only if its own axis falls below another's.
    radii = np.where(cube.numeric, 10 ** rng.uniform(-2.3, -0.2, (count, 1)), 1.0)
    scattered = moved * radii * rng.standard_normal(own.shape)
    follows = (rng.random((count, 1)) < 0.5) & (len(points) > 1)
    return (own + np.where(follows, along, scattered)).clip(0, 1)


def thin_front(values: np.ndarray) -> np.ndarray:
    """Pick the rows of a front that hold nearly all of its hypervolume, its ends included.

    Each next row is the one that adds most. What a row adds never grows, so the last estimate
    of it bounds the next (Minoux's lazy greedy method).
    """
    if len(values) <= 2 * values.shape[1]:
        return np.arange(len(values))
    covers = _cover(values, values, seed=0)
    picked = set(values.argmin(axis=0).tolist())
    whole = np.bitwise_or.reduce(covers)
    lacking, allowed = whole & ~np.bitwise_or.reduce(covers[sorted(picked)]), 1 - _KEPT
    queue = [(-_VOLUME_DRAWS, row) for row in range(len(values)) if row not in picked]
    while len(picked) < _LONGEST[values.shape[1]] and _count(lacking) > allowed * _count(whole):
        _, row = heapq.heappop(queue)
        gain = _count(covers[row] & lacking)
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        else:
            picked.add(row)
            lacking &= ~covers[row]
    return np.array(sorted(picked))


def hypervolume_share(values: np.ndarray, front: np.ndarray) -> float:
    """Give the hypervolume of some points as a share of a front's, to about 0.001."""
    if not len(values):
        return 0.0
    # Other draws than those that chose a front's designs, which would flatter it.
    own, whole = (np.bitwise_or.reduce(_cover(rows, front, seed=1)) for rows in (values, front))
    return _count(own) / _count(own | whole)


def _cover(values: np.ndarray, front: np.ndarray, *, seed: int) -> np.ndarray:
    """Give, as packed bits, which Sobol points of a front's box each row dominates."""
    from scipy.stats import qmc

    low, ranges = front.min(axis=0), np.ptp(front, axis=0)
    ranges = np.where(ranges > 0, ranges, np.abs(low) + 1e-300)
    draws = (low + (1 + MARGIN) * ranges * qmc.Sobol(low.size, seed=seed).random(_VOLUME_DRAWS)).T
    draws = np.ascontiguousarray(draws)
    bits = [np.packbits((row[:, None] <= draws).all(axis=0)) for row in values]
    return np.array(bits).view(np.uint64)


def _count(bits: np.ndarray) -> int:
    return int(np.bitwise_count(bits).sum())
