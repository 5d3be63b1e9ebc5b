"""Training on a simulated state, with restarts and a depth that grows until it fits."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, MultigridAnsatz
from bvqpco_hw.circuits.fitting import Fit, fit_angles
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import PAPER_ITERATIONS, draw_angles, make_optimizer
from bvqpco_hw.vqls.training.multigrid import train_multigrid
from bvqpco_hw.vqls.training.optimizers import Optimizer

_DEPTHS = 6
_GAUSS_NEWTON_ITERATIONS = 100
_IN_PHASE_STARTS = 4
"""Starts of the fit in phase for each usual one. It has many false minima."""


def train_exactly(
    target: Target,
    ansatz: Ansatz,
    warm_angles: np.ndarray | None,
    settings: VqlsSettings,
    *,
    threshold: float,
    rng: np.random.Generator,
    in_phase: bool = True,
) -> tuple[Ansatz, Fit]:
    """Find the shallowest fit whose normalised global cost meets the threshold, else the best.

    With `in_phase`, a complex state that cannot be the solution may hold it as its real part.
    """
    iterations = settings.iterations or _GAUSS_NEWTON_ITERATIONS
    if isinstance(ansatz, MultigridAnsatz) and ansatz.qubits > 1:
        return train_multigrid(
            target, ansatz, warm_angles, threshold=threshold, iterations=iterations
        )
    best: tuple[Ansatz, Fit] | None = None
    for attempt, angles, residual in _attempts(ansatz, warm_angles, settings, rng):
        if residual is _residual_in_phase and not in_phase:
            break
        if settings.optimizer == "gauss-newton":
            fit = fit_angles(
                attempt,
                partial(residual, target, settings),
                angles,
                threshold=threshold,
                iterations=iterations,
            )
        else:
            fit = _descend(target, attempt, angles, settings, threshold, int(rng.integers(2**62)))
        if best is None or fit.score < best[1].score:
            best = attempt, fit
        if fit.score <= threshold:
            break
    assert best is not None
    return best


def _attempts(
    ansatz: Ansatz, warm_angles: np.ndarray | None, settings: VqlsSettings, rng: np.random.Generator
) -> Iterator[tuple[Ansatz, np.ndarray, Callable[..., Any]]]:
    for attempt, angles in _starts(ansatz, warm_angles, settings, rng):
        yield attempt, angles, _residual
    if not ansatz.real and settings.optimizer == "gauss-newton":
        if warm_angles is not None:
            yield ansatz, warm_angles, _residual_in_phase
        for _ in range(_IN_PHASE_STARTS * (settings.restarts + 1)):
            yield ansatz, draw_angles(ansatz, settings, rng), _residual_in_phase


def _starts(
    ansatz: Ansatz, warm_angles: np.ndarray | None, settings: VqlsSettings, rng: np.random.Generator
) -> Iterator[tuple[Ansatz, np.ndarray]]:
    if warm_angles is not None:
        yield ansatz, warm_angles
    # Other optimisers stop short of the threshold at any depth, so depth would not help them.
    deepens = settings.layers is None and settings.optimizer == "gauss-newton"
    for _ in range(_DEPTHS if deepens else 1):
        for _ in range(settings.restarts + (warm_angles is None)):
            yield ansatz, draw_angles(ansatz, settings, rng)
        if (deeper := ansatz.deeper()) is None:
            return
        ansatz, warm_angles = deeper, None


def global_cost(target: Target, state: np.ndarray) -> float:
    """Compute a state's normalised global cost."""
    image = target.matrix @ state
    missed = image - target.rhs * (target.rhs @ image)
    return float(np.vdot(missed, missed).real / np.vdot(image, image).real)


def _residual(
    target: Target, settings: VqlsSettings, state: np.ndarray, tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    images = target.matrix @ np.column_stack([state, tangents])
    columns = mismatch(target, images, local=settings.cost == "local")
    if settings.normalised:
        norm, *rises = (images[:, 0].conj() @ images).real
        columns[:, 1:] -= np.outer(columns[:, 0], np.array(rises) / norm)
        columns /= np.sqrt(norm)
    if np.iscomplexobj(columns):
        columns = np.vstack([columns.real, columns.imag])
    return columns[:, 0], columns[:, 1:], global_cost(target, state)


def _residual_in_phase(
    target: Target, settings: VqlsSettings, state: np.ndarray, tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit Re(psi / <w|psi>), which is all that the readout sees of a complex state.

    Some circuits, such as any of RX and CNOT alone, cannot make the whole state the solution.
    """
    overlap = target.normaliser @ state
    seen = state / overlap
    slopes = (tangents - np.outer(seen, target.normaliser @ tangents)) / overlap
    return _residual(target, settings, seen.real, slopes.real)


def _descend(
    target: Target,
    ansatz: Ansatz,
    angles: np.ndarray,
    settings: VqlsSettings,
    threshold: float,
    seed: int,
) -> Fit:
    steps = settings.iterations or PAPER_ITERATIONS
    memory = Optimizer.start(angles, steps=steps, seed=seed)
    optimizer = make_optimizer(settings.optimizer, settings, memory)
    history: list[float] = []
    while (rows := optimizer.rows()) is not None and len(history) < steps:
        states = ansatz.states(rows)
        history.append(global_cost(target, states[:, 0]))
        if history[-1] <= threshold:
            return Fit(rows[0], history[-1], history)
        optimizer.update(exact_costs(target, states, local=settings.cost == "local"))
    angles = optimizer.angles
    return Fit(angles, global_cost(target, ansatz.states(angles[None])[:, 0]), history)
