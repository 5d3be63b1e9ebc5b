"""Training on a simulated state vector, with restarts and a depth that grows until it fits.

This is a classical solve. The device only measures the state that it ends with.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, MultigridAnsatz
from bvqpco_hw.circuits.fitting import Fit, fit_angles
from bvqpco_hw.circuits.rayleigh import fit_state
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Reading, shot_shares
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.estimators.tomography import MeasuredState
from bvqpco_hw.vqls.readout_shots import simulate_spreads
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import (
    PAPER_ITERATIONS,
    choose_estimator,
    draw_angles,
    make_optimizer,
    simulator_threshold,
)
from bvqpco_hw.vqls.training.expectation.start import known_vector
from bvqpco_hw.vqls.training.multigrid import train_multigrid
from bvqpco_hw.vqls.training.optimizers import Optimizer
from bvqpco_hw.vqls.training.trainer import Schedule, Trainer, Verdict

_DEPTHS = 6
"""The depths that are tried when `layers` is left open."""
_GAUSS_NEWTON_ITERATIONS = 100
_TRAPPED = 0.01
"""The cost above which an attempt is tried again from a known vector. A trap leaves about 1, and a
false minimum of an ansatz that fits far less. Only the time of a hopeless fit depends on it."""
_ENOUGH = (1e-9, 1e-6)
_ENOUGH_ERROR = 0.01
"""Four layers of RY and CZ reach about 3e-8 on the systems of `benchmarks.ising`, whose condition
number is 20. Bravo-Prieto et al. (arXiv:1909.05820) ask for this error."""
_IN_PHASE_STARTS = 4
"""Starts of the fit in phase for each usual one. It has many false minima."""


class SimulatorTrainer(Trainer):
    """Trains to the end when it begins, and asks for nothing. Its record is `state["fit"]`."""

    @property
    def tomography(self) -> bool:
        """False: the host holds the state, and reconstructs nothing."""
        return False

    def expected_ansatz(self) -> Ansatz:
        """Only multigrid's circuit has to be trained to be known."""
        ansatz = self.first_ansatz()
        if isinstance(ansatz, MultigridAnsatz) and self.target.functionals.any():
            return self._fit(ansatz, None, np.random.default_rng(0))[0]
        return ansatz

    @property
    def _threshold(self) -> float:
        return simulator_threshold(self.target.qubits, self.vqls, self.device)

    def _fit(
        self, ansatz: Ansatz, angles: np.ndarray | None, rng: np.random.Generator
    ) -> tuple[Ansatz, Fit]:
        target, threshold = self.target, self._threshold
        return train_exactly(target, ansatz, angles, self.vqls, threshold=threshold, rng=rng)

    def initialise(
        self, angles: np.ndarray | None, rng: np.random.Generator, *, warm: bool
    ) -> np.ndarray:
        """Train, which may deepen the ansatz, and give the final angles."""
        self.ansatz, fit = self._fit(self.ansatz, angles, rng)
        converged = bool(fit.score <= max(self._threshold, enough_cost(self.target, self.vqls)))
        self.state["fit"] = {"cost": fit.score, "converged": converged, "history": fit.history}
        return fit.angles

    @property
    def done(self) -> bool:
        """Always."""
        return True

    def ask(self) -> list[Request]:
        """List nothing."""
        return []

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Refuse, as nothing was asked."""
        raise ValueError("Training on the simulator takes no counts.")

    @property
    def history(self) -> list[float]:
        """The normalised global cost at each step of the best attempt."""
        return list(self.state["fit"]["history"])

    @property
    def stop_reason(self) -> str:
        """The threshold was met, or the restarts and depths ran out."""
        return "threshold" if self.state["fit"]["converged"] else "stalled"

    def readout_shares(self) -> np.ndarray:
        """Weigh the circuits by their standard deviations on the simulated state."""
        if self.device.exact:
            return super().readout_shares()
        fidelity = self.device.least_fidelity(self.readout.probes)
        return shot_shares(simulate_spreads(self.readout, self.angles[None], fidelity=fidelity))

    def judge(self, checks: Sequence[Outcomes], reading: Reading) -> Verdict:
        """The cost is exact, and its bound is the whole training error."""
        fit, state = self.state["fit"], self.ansatz.states(self.angles[None])[:, 0]
        overlap = float(abs(self.target.normaliser @ state))
        return Verdict(fit["cost"], 0.0, fit["converged"], fit["cost"], overlap=overlap)

    def judge_state(self, state: MeasuredState, cost: float) -> Verdict:
        """Training explains the fit's cost. The rest of the measured one is the readout's."""
        return Verdict(cost, 0.0, self.state["fit"]["converged"], self.state["fit"]["cost"])

    def schedule(self, *, warm: bool) -> Schedule:
        """No batch runs. The circuits of one cost are counted for comparison."""
        estimator = choose_estimator(self.target, self.ansatz, self.vqls)
        return Schedule([], [], len(estimator.probes), self.vqls.optimizer)

    def predict_covariance(self, change: np.ndarray) -> float:
        """Expect the threshold to be met, which leaves no error worth counting."""
        return 0.0


def enough_cost(target: Target, settings: VqlsSettings) -> float:
    """Give the C_g at which an ansatz of a fixed depth has converged, if no threshold is set.

    Such a circuit seldom holds the solution to rounding. The state's error is at most
    kappa sqrt(C_g), and this is the cost at which that is 1%, kept between 1e-9 and 1e-6.
    """
    if settings.threshold or not (settings.own_ansatz or settings.layers is not None):
        return 0.0
    return float(np.clip((_ENOUGH_ERROR * target.smallest_singular_value) ** 2, *_ENOUGH))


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

    That cost is C_g = 1 - |<b|A|psi>|^2 / <psi|A^T A|psi>, whichever cost the steps lower.

    Args:
        target: The scaled system.
        ansatz: The first circuit to try.
        warm_angles: The first start, in shape (parameters,); None to draw one.
        settings: The cost, the optimiser and the restarts.
        threshold: The C_g that ends training.
        rng: Draws the cold starts.
        in_phase: Whether a complex state that cannot be the solution may hold it as its real part.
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
        descend = partial(_minimise, target, attempt, residual, threshold, iterations, rng)
        fit = descend(settings, angles)
        # The unnormalised cost is also small where |A psi| is, so A's least singular vector traps
        # an ansatz that cannot take every direction. The normalised cost is 1 there, and flat. From
        # b or A^T b it starts lower, and so stays out. The paper's recipe does not retry.
        may_retry = settings.optimizer == "gauss-newton" or settings.restarts
        if fit.score > max(threshold, _TRAPPED) and residual is _residual and may_retry:
            start = _fit_known_vector(target, attempt, angles)
            again = descend(settings.model_copy(update={"normalised": True}), start)
            fit = min(fit, again, key=lambda own: own.score)
        if best is None or fit.score < best[1].score:
            best = attempt, fit
        if fit.score <= threshold:
            break
    assert best is not None
    return best


def _fit_known_vector(target: Target, ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
    """Go on from the angles to near b or A^T b. A rough fit serves, as training follows."""
    vector = known_vector(target)
    for _ in range(4):
        fit = fit_state(ansatz, vector, near=angles)
        if fit.score < _TRAPPED:
            break
        angles = fit.angles
    return fit.angles


def _minimise(
    target: Target,
    ansatz: Ansatz,
    residual: Callable[..., Any],
    threshold: float,
    iterations: int,
    rng: np.random.Generator,
    settings: VqlsSettings,
    angles: np.ndarray,
) -> Fit:
    if settings.optimizer != "gauss-newton":
        return _descend(target, ansatz, angles, settings, threshold, int(rng.integers(2**62)))
    own = partial(residual, target, settings)
    return fit_angles(ansatz, own, angles, threshold=threshold, iterations=iterations)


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
