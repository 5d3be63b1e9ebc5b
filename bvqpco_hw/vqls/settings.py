"""The [vqls] and [readout] tables of a campaign file."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Count, Number, Positive, Section, Whole, suggest
from bvqpco_hw.circuits.user.qiskit_circuits import QiskitFunction, is_qiskit_circuit
from bvqpco_hw.circuits.user.traced import MAX_ANGLES, Traced

_BUILT_IN = ("brick", "circuit9", "multigrid", "axes")
_DRAWS = ("uniform", "beta")
_NO_TOMOGRAPHY = (("cost", "energy"), ("ansatz", "axes"), ("optimizer", "momentum"))


class VqlsSettings(Section):
    """How each design's linear system is solved."""

    train_on: Literal["simulator", "device"] = "simulator"
    tomography: bool = True
    """Whether training on the device may reconstruct the state from counts, so that the host does
    the solving. With false it sees only expectation values. That is the default for `pde`, for
    `KroneckerProblem`, and with the energy cost, the "axes" ansatz or the "momentum" optimiser."""
    form: Literal["shifted", "paper"] = "shifted"
    ansatz: str | Callable[..., Any] = "brick"
    """"brick", "circuit9", "multigrid" or "axes"; or a PennyLane function of (angles, wires), a
    PennyLane template or a Qiskit `QuantumCircuit`: itself, or as "file.py:name"."""
    angles: tuple[Count, ...] | None = None
    """How many angles that function takes, or their shape. A Qiskit circuit needs none."""
    circuit: Traced | None = None
    """That function's gates, filled in when the campaign is loaded."""
    layers: Annotated[Whole, Field(ge=0, le=2000)] | None = None
    """Entangling layers; by default, chosen to fit the problem."""
    estimator: Literal["grouped", "hadamard", "overlap"] = "grouped"
    decomposition: Literal["pauli", "sigma"] = "pauli"
    share_circuits: bool | None = None
    """Whether the Hadamard and overlap tests of many terms share a circuit, which suits a noisy
    device and any size. Both decompositions then give the same circuits, but for a local cost.
    False is the paper's test for each term, up to 12 qubits. By default, true unless `tomography`
    is."""
    cost: Literal["global", "local", "energy"] = "global"
    """The VQLS cost. "energy" needs a symmetric positive definite matrix, and is the default for a
    `pde` or a `KroneckerProblem` that has one."""
    normalised: bool = False
    optimizer: Literal["gauss-newton", "adagrad", "cobyla", "spsa", "momentum"] = "gauss-newton"
    """On a device Gauss-Newton needs tomography, and without that "momentum" takes its place."""
    step_size: Positive | None = None
    iterations: Annotated[Count, Field(le=100_000)] | None = None
    start: Literal["uniform", "beta"] | tuple[Number, ...] = "uniform"
    """How a cold start draws its angles, or the angles themselves, in radians and in the ansatz's
    own order. Restarts draw theirs uniformly."""
    warm_start: bool = True
    restarts: Annotated[Whole, Field(ge=0, le=100)] = 3
    threshold: Annotated[Positive, Field(lt=1)] | None = None
    """Stop once the normalised global cost is below this."""
    output_tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop multigrid, or any training on the simulator past 12 qubits, once each output's estimated
    relative error is below this. By default 1e-3, from 7 qubits up; `threshold` takes its place."""
    refinements: Annotated[Whole, Field(ge=0, le=100)] = 0
    """The most further solves that correct the first one from its residual."""
    warm_refinements: Annotated[Whole, Field(ge=0, le=100)] | None = None
    """The same for the designs after a campaign's first wave, which start from earlier ones."""
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop refining once the relative residual is below this."""
    shots: Count = 1_000_000
    """All training shots of one trial."""
    warm_shots: Count | None = None
    """Without tomography, the same for a trial that starts from an earlier one; by default
    `shots`."""
    warm_iterations: Annotated[Count, Field(le=100_000)] | None = None
    """The steps of such a trial; by default a third of `iterations`, and at least 3."""
    error_constant: Positive | None = None
    """The paper's c, which makes the training error c * sqrt(C_g log N)."""

    @property
    def own_ansatz(self) -> bool:
        """Whether the ansatz is the user's function."""
        return self.ansatz not in _BUILT_IN

    @property
    def shares_circuits(self) -> bool:
        """`share_circuits`, or its default."""
        return not self.tomography if self.share_circuits is None else self.share_circuits

    @property
    def is_ratio(self) -> bool:
        """Whether training minimises a ratio of two expectation values."""
        return self.normalised or self.cost == "energy"

    @property
    def from_expectations(self) -> bool:
        """Whether the device trains, and without tomography."""
        return self.train_on == "device" and not self.tomography

    @model_validator(mode="before")
    @classmethod
    def _default_to_no_tomography(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and any(data.get(key) == own for key, own in _NO_TOMOGRAPHY):
            return {"tomography": False, **data}
        return data

    @model_validator(mode="after")
    def _check_tomography(self) -> "VqlsSettings":
        for key, value in _NO_TOMOGRAPHY:
            if getattr(self, key) == value and self.refinements:
                raise ValueError(
                    f'refinement reads the whole state, and does not work with {key} = "{value}". '
                    f"Remove '{key}' or 'refinements'."
                )
            if getattr(self, key) == value and self.tomography and self.train_on == "device":
                raise ValueError(f'{key} = "{value}" trains without tomography. Set it to false.')
        if self.refinements and not self.tomography:
            raise ValueError(
                "refinement reads the whole state by tomography. Set tomography = true, or "
                "refinements = 0."
            )
        if self.ansatz == "axes" and self.train_on != "device":
            raise ValueError('the "axes" ansatz is for train_on = "device". Use "multigrid" here.')
        return self

    @field_validator("ansatz", mode="before")
    @classmethod
    def _check_name(cls, ansatz: Any) -> Any:
        if is_qiskit_circuit(ansatz):
            return QiskitFunction(ansatz)
        if callable(ansatz) or ansatz in _BUILT_IN or (isinstance(ansatz, str) and ":" in ansatz):
            return ansatz
        raise ValueError(
            f"{repr(ansatz)[:60]} is unknown. {suggest(str(ansatz), _BUILT_IN)} "
            'Name a function of your own as "file.py:name".'
        )

    @field_validator("angles", mode="before")
    @classmethod
    def _take_a_count_as_a_shape(cls, angles: Any) -> Any:
        return angles if angles is None or isinstance(angles, list | tuple) else [angles]

    @field_validator("start", mode="before")
    @classmethod
    def _flatten_start(cls, start: Any) -> Any:
        if isinstance(start, str) and start in _DRAWS:
            return start
        with suppress(TypeError, ValueError):
            angles = np.ravel(start)
            if angles.size and angles.dtype.kind in "iuf" and np.isfinite(angles).all():
                return angles.astype(float).tolist()
        hint = suggest(start, _DRAWS) if isinstance(start, str) else 'Use "uniform" or "beta".'
        raise ValueError(
            f"{repr(start)[:60]} is no start. {hint} Or list finite angles, as in [0.1, 0.2]."
        )

    @model_validator(mode="after")
    def _check_own_ansatz(self) -> "VqlsSettings":
        if not self.own_ansatz:
            return self
        if math.prod(self.angles or ()) > MAX_ANGLES:
            raise ValueError(f"an ansatz takes at most {MAX_ANGLES:,} angles. Lower 'angles'.")
        if self.layers is not None:
            raise ValueError("your own ansatz sets its depth itself. Remove 'layers'.")
        return self

    @model_validator(mode="after")
    def _check_multigrid(self) -> "VqlsSettings":
        if self.threshold and self.output_tolerance:
            raise ValueError("'threshold' and 'output_tolerance' both end training. Remove one.")
        if self.ansatz != "multigrid":
            return self
        if self.layers is not None:
            raise ValueError(
                "multigrid adds depth until it meets 'output_tolerance'. Remove 'layers', and "
                "raise 'output_tolerance' for a shallower circuit."
            )
        if not isinstance(self.start, str):
            raise ValueError(
                "multigrid grows its own circuit, so no angles fit it. Remove 'start'."
            )
        for key in ("train_on", "optimizer", "cost", "normalised"):
            if getattr(self, key) not in (
                usual := VqlsSettings.model_fields[key].default,
                "energy",
            ):
                raise ValueError(
                    "multigrid grows on the simulator, by its own sweeps on the global or the "
                    f'energy cost. Set {key} = {json.dumps(usual)}, or use ansatz = "brick".'
                )
        return self

    @model_validator(mode="after")
    def _check_estimator(self) -> "VqlsSettings":
        if self.estimator == "overlap" and self.cost == "local":
            raise ValueError(
                "the overlap test measures no local cost. "
                'Use estimator = "hadamard" or "grouped", or cost = "global".'
            )
        return self


class ReadoutSettings(Section):
    """How the design cost is measured on the trained state."""

    method: Literal["auto", "interference", "grouped", "hadamard", "swap"] = "auto"
    """"auto" becomes "interference" or "grouped" when a run begins, and is stored as that."""
    shots: Count = 50_000
    """All shots that measure one trial's design cost, mitigation's copies included."""


def circuit_width(qubits: int, vqls: VqlsSettings, readout: ReadoutSettings) -> int:
    """The wires of the widest circuit that a trial sends to its device."""
    flag = vqls.decomposition == "sigma" and (vqls.cost == "local" or not vqls.shares_circuits)
    training = {"hadamard": qubits + 1 + flag, "overlap": 2 * (qubits + flag) + 1}
    measuring = {"hadamard": qubits + 1, "swap": 2 * qubits + 1}
    width = qubits if vqls.refinements else measuring.get(readout.method, qubits)
    if vqls.train_on == "device":
        width = max(width, training.get(vqls.estimator, qubits))
    return width
