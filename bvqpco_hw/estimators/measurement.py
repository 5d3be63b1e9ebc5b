"""Sets of circuits whose weighted counts add up to a few quantities that are linear in the state.

Quantity i is q_i = sum_c sum_x w_ci(x) p_c(x), over the circuits c and their outcomes x. Circuits
have independent shot noise, so their covariances add. Errors that they share, such as a readout
calibration's, are kept as responses that add before they are squared.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.blocks import open_angles
from bvqpco_hw.circuits.request import Purpose, Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.estimators.outcomes import Moments, Outcomes
from bvqpco_hw.problems.tensors import ProductSum

Z_VALUES = np.array([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Probe:
    """One circuit, and what each of its outcomes adds to each quantity."""

    template: Template
    """The ansatz and the gates that follow it, with every angle open."""
    constants: np.ndarray
    """The angles after the ansatz's, which are the same in every row."""
    weights: ProductSum
    """w_i(x) for k quantities. Its axes split the measured bits in order. Mitigation fits a decay
    to each product, so terms that act on different qubits are best kept apart."""


def make_probe(
    ansatz: Ansatz, gates: Sequence[Gate], measured: Iterable[int], weights: ProductSum | np.ndarray
) -> Probe:
    """Wrap a circuit that contains the ansatz.

    Args:
        ansatz: Owns the first slots of the template.
        gates: The whole circuit. Its fixed angles become constants, so that circuits which differ
            only in those compile once.
        measured: The wires that are read, the most significant first.
        weights: On axes, or written out in shape (k, outcomes).
    """
    wires = tuple(measured)
    width = 1 + max([*wires, *(wire for gate in gates for wire in gate.wires)])
    template, constants = open_angles(
        gates, width=width, measured=wires, first_slot=ansatz.parameters
    )
    on_axes = ProductSum.of(weights) if isinstance(weights, np.ndarray) else weights
    return Probe(template, constants, on_axes)


def make_requests(
    probes: Sequence[Probe], angles: np.ndarray, shots: np.ndarray, purpose: Purpose
) -> list[Request]:
    """Ask for every probe at every row of angles.

    Args:
        probes: The circuits.
        angles: Shape (rows, the ansatz's parameters), in radians.
        shots: Samples, in shape (probes, rows).
        purpose: Decides their mitigation, and how they are billed in reports.
    """
    return [
        Request(probe.template, angles, own, purpose, probe.constants)
        for probe, own in zip(probes, shots, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Tally:
    """The quantities in each row, summed over a set of probes."""

    total: Moments
    parts: list[Moments]
    """Each probe's own share of `total`."""

    @classmethod
    def of(cls, probes: Sequence[Probe], outcomes: Sequence[Outcomes]) -> "Tally":
        """Weigh each probe's outcomes and add them up."""
        parts = [own.expect(probe.weights) for probe, own in zip(probes, outcomes, strict=True)]
        mean, covariance = sum(p.mean for p in parts), sum(p.covariance for p in parts)
        shared = add_responses(part.shared for part in parts)
        systematic = add_responses(part.systematic for part in parts)
        return cls(Moments(np.asarray(mean), np.asarray(covariance), shared, systematic), parts)

    def variances(self, slopes: np.ndarray) -> np.ndarray:
        """Give each probe's share of the variance of slopes . q, in shape (probes, rows).

        Args:
            slopes: Shape (rows, k).
        """
        return np.array(
            [np.einsum("rk,rkl,rl->r", slopes, p.covariance, slopes) for p in self.parts]
        )

    def output_variances(self, jacobian: np.ndarray) -> np.ndarray:
        """The same for k functions in the first row, in shape (probes, k)."""
        return np.array([np.sum(jacobian @ p.covariance[0] * jacobian, axis=1) for p in self.parts])


def transform(moments: Moments, mean: np.ndarray, jacobian: np.ndarray) -> Moments:
    """Carry errors through a function f to first order: C -> J C J^T, and a response R -> J R.

    Args:
        moments: Its arguments.
        mean: Its values, in shape (rows, new k).
        jacobian: Its derivatives J, in shape (rows, new k, k).
    """
    covariance = jacobian @ moments.covariance @ jacobian.transpose(0, 2, 1)
    responses = moments.shared, moments.systematic
    return Moments(mean, covariance, *(None if r is None else jacobian @ r for r in responses))


def add_responses(responses: Iterable[np.ndarray | None]) -> np.ndarray | None:
    """Add responses to common errors, which the last axis numbers. A shorter one ends in zeros."""
    given = [response for response in responses if response is not None]
    if not given:
        return None
    total = np.zeros((*given[0].shape[:-1], max(response.shape[-1] for response in given)))
    for response in given:
        total[..., : response.shape[-1]] += response
    return total


def full_covariance(moments: Moments) -> np.ndarray:
    """Add the shared errors to the shot noise, C + R R^T, in shape (rows, k, k)."""
    if moments.shared is None:
        return moments.covariance
    return moments.covariance + moments.shared @ moments.shared.transpose(0, 2, 1)


def allocate(total: int, weights: np.ndarray, minimum: int) -> np.ndarray:
    """Share out exactly `total` shots in proportion to the weights, at least `minimum` each.

    A sum of estimates has least variance when each one's weight is its standard deviation per shot
    (Neyman allocation). The result has the weights' shape.
    """
    spare = max(total - minimum * weights.size, 0)
    shares = np.cumsum(weights if weights.any() else np.ones(weights.shape))
    edges = np.rint(spare * (shares / shares[-1])).astype(np.int64)
    return minimum + np.diff(edges, prepend=0).reshape(weights.shape)
