"""Minimise a function of designs that has no gradient, over a mixed and constrained space."""

from collections.abc import Callable, Sequence

import numpy as np

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.cube import Cube

Score = Callable[[Sequence[Design]], np.ndarray]

_PROPOSALS = 24
_ELITE = 12
_RIVALS = 3
_BISECTIONS = 16


def minimise(
    score: Score, cube: Cube, starts: Sequence[Design], rng: np.random.Generator, *, rounds: int
) -> Design:
    """Score the feasible `starts`, then refine the best of them with feasible neighbours.

    The leading combinations of categories are refined side by side, since the one that is ahead
    on a coarse sample often is not the best.
    """
    designs, points, scores = list(starts), cube.encode(starts), score(starts)
    for _ in range(rounds):
        neighbours = []
        for ranked in _rank_by_category(points[:, ~cube.numeric], scores):
            proposals = _propose(points[ranked[:_ELITE]], cube.numeric, rng)
            anchors = points[rng.choice(ranked[ranked < len(starts)], len(proposals))]
            neighbours += pull_inside(proposals.clip(0, 1), anchors, cube)
        if neighbours:
            designs += neighbours
            points = np.vstack([points, cube.encode(neighbours)])
            scores = np.concatenate([scores, score(neighbours)])
    return designs[scores.argmin()]


def _rank_by_category(categories: np.ndarray, scores: np.ndarray) -> list[np.ndarray]:
    """The rows, best first, of each leading combination of categories."""
    remaining = scores.argsort(kind="stable")
    rivals: list[np.ndarray] = []
    while remaining.size and len(rivals) < _RIVALS:
        alike = (categories[remaining] == categories[remaining[0]]).all(axis=1)
        rivals.append(remaining[alike])
        remaining = remaining[~alike]
    return rivals


def _propose(elite: np.ndarray, numeric: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Step from the leader, at every scale and along the differences between good points.

    The differences follow narrow valleys, where random steps fail.
    """
    half = _PROPOSALS // 2
    radii = 10 ** rng.uniform(-3, -0.5, (half, 1))
    scattered = radii * rng.standard_normal((half, numeric.size))
    first, second = elite[rng.integers(len(elite), size=(2, half))]
    aligned = 2 ** rng.uniform(-2, 2, (half, 1)) * (first - second)
    return elite[0] + numeric * np.vstack([scattered, aligned])


def pull_inside(points: np.ndarray, anchors: np.ndarray, cube: Cube) -> list[Design]:
    """Bring infeasible points to the boundary, by bisection towards their feasible anchors."""

    def feasible(rows: np.ndarray) -> np.ndarray:
        return np.array([cube.space.feasible(design) for design in cube.decode(rows)])

    stray = ~feasible(points)
    if stray.any():
        inside, outside = anchors[stray], points[stray]
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            fits = feasible(middle)[:, None]
            inside, outside = np.where(fits, middle, inside), np.where(fits, outside, middle)
        points[stray] = inside
    # Rounding can put an anchor that lay on the boundary just outside it.
    return list(filter(cube.space.feasible, cube.decode(points)))
