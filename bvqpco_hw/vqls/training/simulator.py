"""Training on a simulated state, with restarts and a depth that grows until it fits.

This is a classical solve. The device only measures the state that it ends with. The multigrid
ansatz, and any other past 12 qubits, is trained along the chain, by `multigrid.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, MultigridAnsatz
from bvqpco_hw.circuits.fitting import Fit, fit_angles
from bvqpco_hw.circuits.rayleigh import Point, Quotient, fit_state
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
from bvqpco_hw.vqls.training.multigrid import Goal, train_multigrid, train_wide, training_covariance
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
_OUTPUT_TOLERANCE = 1e-3
"""Below the error of most grids, and of any affordable number of shots."""
_FULL_RANK_QUBITS, _FULL_RANK_THRESHOLD = 6, 1e-7
"""Up to here a looser fit would save multigrid few gates, so it trains to this cost."""
_IN_PHASE_STARTS = 4
"""Starts of the fit in phase for each usual one. It has many false minima."""


class SimulatorTrainer(Trainer):
    """Trains to the end when it begins, and asks for nothing. Its record is `state["fit"]`."""

    @property
    def tomography(self) -> bool:
        """False: the host holds the state, and reconstructs nothing."""
        return False

    def first_ansatz(self) -> Ansatz:
        """Refuse what needs the whole state vector, if the system is too large for that."""
        vqls, require_small = self.vqls, self.target.system.require_small
        if vqls.cost == "local":
            require_small("The local cost on the simulator", "Remove vqls.cost.")
        if vqls.optimizer != "gauss-newton":
            require_small(f"{vqls.optimizer} on the simulator", "Remove vqls.optimizer.")
        if vqls.ansatz == "brick" and vqls.layers is None:
            fix = 'Set vqls.layers, or use vqls.ansatz = "multigrid".'
            require_small("A brick circuit that can prepare any state", fix)
        return super().first_ansatz()

    def expected_ansatz(self) -> Ansatz:
        """Only multigrid's circuit has to be trained to be known."""
        ansatz = self.first_ansatz()
        if isinstance(ansatz, MultigridAnsatz) and self.target.measured.any():
            return train_multigrid(self.target, self._goal).ansatz
        return ansatz

    @property
    def _goal(self) -> Goal:
        """When training along the chain ends."""
        if self.vqls.threshold:
            return Goal(self.vqls.threshold, of_outputs=False)
        if self.vqls.output_tolerance or self.target.qubits > _FULL_RANK_QUBITS:
            return Goal(self.vqls.output_tolerance or _OUTPUT_TOLERANCE, of_outputs=True)
        return Goal(_FULL_RANK_THRESHOLD, of_outputs=False)

    def initialise(
        self, angles: np.ndarray | None, rng: np.random.Generator, *, warm: bool
    ) -> np.ndarray:
        """Train, which may change the ansatz, and give the final angles."""
        target, vqls = self.target, self.vqls
        if isinstance(self.ansatz, MultigridAnsatz):
            self.ansatz, angles, record = train_multigrid(target, self._goal)
        elif not target.system.small:
            steps = vqls.iterations or _GAUSS_NEWTON_ITERATIONS
            _, angles, record = train_wide(target, self.ansatz, angles, self._goal, steps)
        else:
            threshold = simulator_threshold(vqls, self.device)
            self.ansatz, fit = train_exactly(
                target, self.ansatz, angles, vqls, threshold=threshold, rng=rng
            )
            converged = bool(fit.score <= max(threshold, enough_cost(target, vqls)))
            angles = fit.angles
            record = {"cost": fit.score, "converged": converged, "history": fit.history}
        self.state["fit"] = deepcopy(record)
        return angles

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
        """The cost is exact. The training error is its bound, or along the chain an estimate."""
        fit = self.state["fit"]
        if "errors" in fit:
            key = "output_tolerance" if self._goal.of_outputs else "threshold"
            more = "use more layers"
            if isinstance(self.ansatz, MultigridAnsatz):
                more = 'up to 12 qubits use vqls.ansatz = "brick", which takes a rough field too'
            return Verdict(
                fit["cost"],
                0.0,
                fit["converged"],
                output_covariance=training_covariance(fit),
                overlap=fit["overlap"],
                advice=f"Raise vqls.{key}, or {more}.",
            )
        state = self.ansatz.states(self.angles[None])[:, 0]
        overlap = float(abs(self.target.normaliser @ state))
        return Verdict(fit["cost"], 0.0, fit["converged"], fit["cost"], overlap=overlap)

    def judge_state(self, state: MeasuredState, cost: float) -> Verdict:
        """Training explains the fit's cost. The rest of the measured one is the readout's."""
        return Verdict(cost, 0.0, self.state["fit"]["converged"], self.state["fit"]["cost"])

    def schedule(self, *, warm: bool) -> Schedule:
        """No batch runs. The circuits of one cost are counted for comparison."""
        estimator = choose_estimator(self.target, self.ansatz, self.vqls)
        return Schedule([], [], len(estimator.probes), self.vqls.optimizer)

    def predict_covariance(self, change: np.ndarray | None) -> np.ndarray | float:
        """Give multigrid's estimate. Any other ansatz is expected to meet its threshold."""
        if isinstance(self.ansatz, MultigridAnsatz) and not self.vqls.refinements:
            return training_covariance(train_multigrid(self.target, self._goal).record)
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

    That cost is C_g = 1 - |<b|A|psi>|^2 / <psi|A^T A|psi>, whichever cost the steps lower. Under
    the energy cost, a bound on the energy's relative shortfall takes its place.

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
    best: tuple[Ansatz, Fit] | None = None
    enough = threshold
    for attempt, angles, residual in _attempts(ansatz, warm_angles, settings, rng):
        if residual is _residual_in_phase and not in_phase:
            break
        descend = partial(_minimise, target, attempt, residual, threshold, iterations, rng)
        fit = descend(settings, angles)
        # The unnormalised cost is also small where |A psi| is, so A's least singular vector traps
        # an ansatz that cannot take every direction. The normalised cost is 1 there, and flat. From
        # b or A^T b it starts lower, and so stays out. The paper's recipe does not retry.
        may_retry = not target.energy and (
            settings.optimizer == "gauss-newton" or settings.restarts
        )
        if fit.score > max(threshold, _TRAPPED) and residual is _residual and may_retry:
            start = _fit_known_vector(target, attempt, angles)
            again = descend(settings.model_copy(update={"normalised": True}), start)
            fit = min(fit, again, key=lambda own: own.score)
            # Further restarts would fall into the same trap, and leave it by the same way.
            enough = max(threshold, enough_cost(target, settings))
        if best is None or fit.score < best[1].score:
            best = attempt, fit
        if fit.score <= enough:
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
    if target.energy:

        def score(point: Point) -> float:
            return _stopping_cost(target, ansatz.states(point.angles[None])[:, 0])

        quotient = Quotient(ansatz, target.operator, target.source)
        point, history = quotient.maximise(angles, score, threshold, iterations)
        return Fit(point.angles, history[-1], history)
    own = partial(residual, target, settings)
    return fit_angles(ansatz, own, angles, threshold=threshold, iterations=iterations)


def _attempts(
    ansatz: Ansatz, warm_angles: np.ndarray | None, settings: VqlsSettings, rng: np.random.Generator
) -> Iterator[tuple[Ansatz, np.ndarray, Callable[..., Any]]]:
    for attempt, angles in _starts(ansatz, warm_angles, settings, rng):
        yield attempt, angles, _residual
    if not ansatz.real and settings.cost != "energy" and settings.optimizer == "gauss-newton":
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


def _stopping_cost(target: Target, state: np.ndarray) -> float:
    """Give the global cost, or bound the share by which the energy R falls short of its maximum J.

    J - R = <r|A^-1|r>, where r is the residual of the state's best multiple.
    """
    if not target.energy:
        return global_cost(target, state)
    image, overlap = target.matrix @ state, target.rhs @ state
    multiple = np.conj(overlap) / np.vdot(state, image).real
    ratio, residual = abs(multiple * overlap), target.rhs - multiple * image
    gap = np.vdot(residual, residual).real / target.smallest_singular_value
    # The second bound is a difference, and so is good only far above rounding.
    return float(min(gap / (ratio + gap), max(1 - ratio / target.compliance_range[1], 1e-10)))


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
        history.append(_stopping_cost(target, states[:, 0]))
        if history[-1] <= threshold:
            return Fit(rows[0], history[-1], history)
        optimizer.update(exact_costs(target, states, local=settings.cost == "local"))
    angles = optimizer.angles
    return Fit(angles, _stopping_cost(target, ansatz.states(angles[None])[:, 0]), history)
