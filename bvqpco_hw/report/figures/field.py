"""A trial's field, and a plane of it that can be drawn at any size of grid."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from bvqpco_hw.circuits.ansatz import Ansatz, ansatz_state
from bvqpco_hw.circuits.mps.simulation import chain_states
from bvqpco_hw.circuits.rayleigh import Quotient
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.problems.classical import classical_values
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.problems.pde.equation import TIME
from bvqpco_hw.problems.pde.problem import PdeProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.results import Results
from bvqpco_hw.vqls.result import TrialResult
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import pose_target

_MOST_DRAWN = 64
"""Cells along each axis of a plane. A longer axis is sampled evenly."""
_MOST_SEARCHED = 2**15


def found_values(
    system: LinearSystem, settings: VqlsSettings, found: TrialResult, indices: np.ndarray
) -> np.ndarray:
    """Give a trial's u at flat indices of the padded grid.

    That is the measured vector after refinement, and otherwise a noiseless simulation of the
    trained angles, scaled as the readout scales it.
    """
    if found.solution is not None:
        return np.array(found.solution)[indices]
    target = pose_target(system, settings)
    start = (settings.form == "shifted") * system.start.at(indices)[0]
    if not target.size:
        return start
    if system.small:
        whole = ansatz_state(found.ansatz)
        amplitudes, overlap = whole[indices], target.normaliser @ whole
        if target.energy:
            overlap = np.vdot(whole, target.matrix @ whole) / np.conj(overlap)
    else:
        ansatz, angles = Ansatz.from_json(found.ansatz)
        state = chain_states(ansatz.gates, ansatz.qubits, angles[None])
        amplitudes, overlap = state.amplitudes(indices), state.overlaps(target.scale_vector).item()
        if target.energy:
            overlap /= Quotient(ansatz, target.operator, target.source).at(angles).ratio
    return start + (target.gain * amplitudes / overlap).real


def name_source(found: TrialResult) -> str:
    """Say where `found_values` come from."""
    return "VQLS, simulated" if found.solution is None else "VQLS, measured"


@dataclass(frozen=True)
class Plane:
    """A trial's field along one or two axes, with the others held."""

    axes: dict[str, np.ndarray]
    """The coordinates that are drawn; the last axis runs across."""
    held: dict[str, float]
    found: np.ndarray
    """Shape (lines, points), with one line if there is one axis."""
    classical: np.ndarray | None
    """The same from the classical check, if there is one."""
    source: str

    @property
    def place(self) -> str:
        """The held coordinates in words; empty if there are none."""
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.held.items())


def cut_plane(results: Results, trial: TrialRecord) -> Plane | None:
    """Cut a problem on axes through its largest value, at the last time; None for other problems.

    The plane has the first two axes of space, or else time and the only one.
    """
    try:
        (system, grid), found = results.system(trial), results.found[trial.index]
    except InputError as reason:
        raise InputError(f"The solution cannot be drawn. {reason}") from None
    source, coordinates = results.campaign.problem, {a: np.arange(n) for a, n in grid.items()}
    if source and source["problem"]["kind"] == "pde":
        problem = build_problem(source)[0]
        assert isinstance(problem, PdeProblem)
        coordinates = problem.coordinates(trial.design)
    elif len(system.shape) == 1:
        return None
    space = [name for name in grid if name != TIME]
    drawn = space[1::-1] if len(space) > 1 else list(grid)

    def sample(picks: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Give the flat indices of some cells of each axis, and the trial's field there."""
        cells = np.ix_(*picks.values())
        own = np.ravel_multi_index(cells, tuple(grid.values()))
        fused = len(system.shape) == 1
        padded = system.unknowns[own] if fused else np.ravel_multi_index(cells, system.shape)
        values = found_values(system, results.campaign.vqls, found, padded.ravel())
        return own, values.reshape(own.shape)

    picks = {name: np.array([length - 1]) for name, length in grid.items()}
    if len(space) > len(drawn):
        most = int(_MOST_SEARCHED ** (1 / len(space)))
        picks |= {name: _spread(grid[name], most) for name in space}
        sizes = abs(sample(picks)[1])
        peak = np.unravel_index(np.argmax(sizes), sizes.shape)
        picks = {name: own[[at]] for (name, own), at in zip(picks.items(), peak, strict=True)}
    picks |= {name: _spread(grid[name], _MOST_DRAWN) for name in drawn}
    order = [list(grid).index(name) for name in (*(a for a in grid if a not in drawn), *drawn)]
    own, values = (a.transpose(order).reshape(-1, picks[drawn[-1]].size) for a in sample(picks))
    classical = classical_values(system, own.ravel())
    return Plane(
        axes={name: coordinates[name][picks[name]] for name in drawn},
        held={name: coordinates[name][picks[name][0]] for name in grid if name not in drawn},
        found=values,
        classical=None if classical is None else classical.reshape(own.shape),
        source=name_source(found),
    )


def draw_field(plane: Plane, ax: Axes) -> None:
    """Draw a trial's field on a plane in colour, under the contours of the classical check."""
    (up, y), (across, x) = plane.axes.items()
    mesh = ax.pcolormesh(x, y, plane.found, shading="nearest", cmap="viridis", rasterized=True)
    bar = ax.figure.colorbar(
        mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=f"u ({plane.source})"
    )
    if plane.classical is not None and min(x.size, y.size) > 1 and np.ptp(plane.classical):
        low, high = plane.classical.min(), plane.classical.max()
        if levels := [level for level in bar.get_ticks() if low < level < high]:
            lines = ax.contour(x, y, plane.classical, levels, colors="white", linewidths=0.8)
            ax.clabel(lines, fontsize="x-small", fmt="%.3g")
    style.finish(ax, style.plain(across), style.plain(up), frame=True)


def _spread(length: int, most: int) -> np.ndarray:
    """Pick the middle cell of each of at most so many equal parts of an axis."""
    count = min(length, most)
    return (2 * np.arange(count) + 1) * length // (2 * count)
