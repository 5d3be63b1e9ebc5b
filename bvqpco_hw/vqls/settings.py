"""The [vqls] and [readout] tables of a campaign file."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Count, Number, Positive, Section, Whole, suggest
from bvqpco_hw.circuits.user.qiskit_circuits import QiskitFunction, is_qiskit_circuit
from bvqpco_hw.circuits.user.traced import MAX_ANGLES, Traced

_BuiltIn = Literal["brick", "circuit9", "multigrid", "axes"]
_NamedFunction = Annotated[str, Field(pattern=":")]
_Draw = Literal["uniform", "beta", "source"]
_BUILT_IN, _DRAWS = get_args(_BuiltIn), get_args(_Draw)
_NO_TOMOGRAPHY = (("cost", "energy"), ("ansatz", "axes"), ("optimizer", "momentum"))


class VqlsSettings(Section):
    """How each design's linear system is solved."""

    train_on: Literal["simulator", "device"] = "simulator"
    """Where VQLS is trained: exactly, on a noiseless simulator, so that only the readout runs on
    the device; or from the device's own results."""
    tomography: bool = True
    """Whether training on the device may reconstruct the state from counts, so that the host does
    the solving. With false it sees only expectation values. That is the default for `pde`, for
    `KroneckerProblem`, and with the energy cost, the "axes" ansatz or the "momentum" optimiser."""
    form: Literal["shifted", "paper"] = "shifted"
    """With "shifted", VQLS solves for the change from a known reference, such as the initial state,
    so that noise falls on the change alone. With "paper" it solves for the whole field."""
    ansatz: str | Callable[..., Any] = "brick"
    """The circuit: "brick", "circuit9", "multigrid" (on the simulator) or "axes" (on a device). Or
    your own PennyLane function of (angles, wires), PennyLane template or Qiskit `QuantumCircuit`:
    as "file.py:name", relative to the campaign file, as "module:name", or from Python itself. A
    `pde` or a `KroneckerProblem` takes "multigrid" past 6 qubits on the simulator (past 8 for an
    exact device), and "axes" on a device with the energy cost or past 5 qubits."""
    angles: tuple[Count, ...] | None = None
    """How many angles your own ansatz takes, up to 10,000; or their shape, as [3, 3, 3]. A Qiskit
    circuit needs none."""
    circuit: Traced | None = None
    """Your own ansatz's gates, filled in when the campaign is loaded. A report's campaign.toml has
    them, and so runs without your file."""
    layers: Annotated[Whole, Field(ge=0, le=2000)] | None = None
    """Entangling layers; by default, chosen to fit the problem, or 2 for "circuit9". Multigrid and
    your own ansatz set their own."""
    estimator: Literal["grouped", "hadamard", "overlap"] = "grouped"
    """How the device measures the VQLS cost on n qubits: by Bell measurements that many matrix
    entries share, with no ancilla; by Hadamard tests, on n + 1 qubits; or by Hadamard-overlap
    tests, on 2n + 1, which measure no local cost."""
    decomposition: Literal["pauli", "sigma"] = "pauli"
    """The terms into which the "hadamard" and "overlap" estimators split the matrix: Pauli strings,
    or products of the sigma basis, which may take one more qubit."""
    share_circuits: bool | None = None
    """Whether the Hadamard and overlap tests of many terms share a circuit, which suits a noisy
    device and any size. Both decompositions then give the same circuits, but for a local cost.
    False is the paper's test for each term, up to 12 qubits. By default, true unless `tomography`
    is."""
    cost: Literal["global", "local", "energy"] = "global"
    """The VQLS cost. "energy" needs a symmetric positive definite matrix, and is the default for a
    `pde` or a `KroneckerProblem` that has one."""
    normalised: bool = False
    """Whether the global or local cost is divided by the squared norm of A applied to the state.
    The unnormalised cost has an unbiased gradient, and white noise does not move its minimum."""
    optimizer: Literal["gauss-newton", "adagrad", "cobyla", "spsa", "momentum"] = "gauss-newton"
    """What updates the angles. On a device Gauss-Newton needs tomography, and without that
    "momentum" takes its place."""
    step_size: Positive | None = None
    """Adagrad's step (by default 0.8), COBYLA's first radius (1), SPSA's first step (0.6), or
    momentum's first rate (0.28)."""
    iterations: Annotated[Count, Field(le=100_000)] | None = None
    """The most training steps; on a device each is one round. By default, Gauss-Newton takes 100 on
    the simulator and 2n + 5 on n qubits of a device (n + 1 from a warm start, and n + 2, at least
    4, in a correction of refinement). Momentum on counts takes 18 for the energy, or more if the
    matrix is ill-conditioned, and 36 for other costs. The other optimisers take 150."""
    start: _Draw | tuple[Number, ...] = "uniform"
    """How a cold start draws its angles: "uniform" between -pi and pi, or "beta" from Beta(0.5,
    0.5). With "source", training on a device starts at angles that prepare the right-hand side, as
    "uniform" also does without tomography. Or the angles themselves, in radians and in the ansatz's
    own order. Restarts draw theirs uniformly."""
    warm_start: bool = True
    """Whether a trial starts from the angles of the nearest design that converged."""
    restarts: Annotated[Whole, Field(ge=0, le=100)] = 3
    """Further cold starts at each depth, on the simulator, if training has not converged."""
    threshold: Annotated[Positive, Field(lt=1)] | None = None
    """Stop once the normalised global cost is below this, by two standard errors if it is measured.
    By default 1e-20 for exact values, 1e-7 when the simulator trains for a noisy device, and none
    for counts. In refinement, a correction must reach it to be applied, and the default is 0.25."""
    output_tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop multigrid, or any training on the simulator past 12 qubits, once each output's estimated
    relative error is below this. By default 1e-3, from 7 qubits up; `threshold` takes its place."""
    refinements: Annotated[Whole, Field(ge=0, le=100)] = 0
    """The most corrections of iterative refinement after the first solve. They use tomography."""
    warm_refinements: Annotated[Whole, Field(ge=0, le=100)] | None = None
    """The same for designs that start from earlier solutions, as all but a campaign's first ones
    do. By default, `refinements`."""
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop refining once the relative residual is below this. A trial that misses it has not
    converged."""
    shots: Count = 1_000_000
    """The most training samples of one trial, or of one correction of refinement, over all copies
    and with mitigation's circuits included."""
    warm_shots: Count | None = None
    """Without tomography, the training samples of a trial that starts from an earlier one; by
    default `shots`."""
    warm_iterations: Annotated[Count, Field(le=100_000)] | None = None
    """The steps of such a trial; by default a third of `iterations`, and at least 3."""
    error_constant: Positive | None = None
    """The paper's c, which makes the training error `c * sqrt(C_g log2 N)` for N unknowns. By
    default that error is estimated from the training itself."""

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

    @field_validator("ansatz", mode="before", json_schema_input_type=_BuiltIn | _NamedFunction)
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

    @field_validator("angles", mode="before", json_schema_input_type=Count | list[Count])
    @classmethod
    def _take_a_count_as_a_shape(cls, angles: Any) -> Any:
        return angles if angles is None or isinstance(angles, list | tuple) else [angles]

    @field_validator("start", mode="before", json_schema_input_type=_Draw | list[Number | list])
    @classmethod
    def _flatten_start(cls, start: Any) -> Any:
        if isinstance(start, str) and start in _DRAWS:
            return start
        with suppress(TypeError, ValueError):
            angles = np.ravel(start)
            if angles.size and angles.dtype.kind in "iuf" and np.isfinite(angles).all():
                return angles.astype(float).tolist()
        hint = (
            suggest(start, _DRAWS)
            if isinstance(start, str)
            else 'Use "uniform", "beta" or "source".'
        )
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
    """The circuits that measure the outputs. "interference" uses projectors, with no ancilla;
    "grouped" uses Bell measurements that all outputs share; "hadamard" controls the ansatz; "swap"
    is the paper's test, which loses the sign, on up to 8 qubits. When a run begins, "auto" becomes
    whichever of the first two is expected to err less."""
    shots: Count = 50_000
    """All samples that measure one trial's design cost, over all copies and with mitigation's
    circuits included."""


def circuit_width(qubits: int, vqls: VqlsSettings, readout: ReadoutSettings) -> int:
    """The wires of the widest circuit that a trial sends to its device."""
    flag = vqls.decomposition == "sigma" and (vqls.cost == "local" or not vqls.shares_circuits)
    training = {"hadamard": qubits + 1 + flag, "overlap": 2 * (qubits + flag) + 1}
    measuring = {"hadamard": qubits + 1, "swap": 2 * qubits + 1}
    width = qubits if vqls.refinements else measuring.get(readout.method, qubits)
    if vqls.train_on == "device":
        width = max(width, training.get(vqls.estimator, qubits))
    return width
