"""The [vqls] and [readout] tables of a campaign file."""

import json
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Count, Positive, Section, Whole, suggest
from bvqpco_hw.circuits.traced import MAX_ANGLES, Traced

_BUILT_IN = ("brick", "circuit9", "multigrid")


class VqlsSettings(Section):
    """How each design's linear system is solved."""

    train_on: Literal["simulator", "device"] = "simulator"
    form: Literal["shifted", "paper"] = "shifted"
    ansatz: str | Callable[..., Any] = "brick"
    """A built-in one, or a PennyLane function of (angles, wires): itself, or as "file.py:name"."""
    angles: tuple[Count, ...] | None = None
    """How many angles that function takes, or their shape."""
    circuit: Traced | None = None
    """That function's gates, filled in when the campaign is loaded."""
    layers: Annotated[Whole, Field(ge=0, le=2000)] | None = None
    """Entangling layers; by default, chosen to fit the problem."""
    estimator: Literal["grouped", "hadamard", "overlap"] = "grouped"
    decomposition: Literal["pauli", "sigma"] = "pauli"
    cost: Literal["global", "local"] = "global"
    normalised: bool = False
    optimizer: Literal["gauss-newton", "adagrad", "cobyla", "spsa"] = "gauss-newton"
    step_size: Positive | None = None
    iterations: Annotated[Count, Field(le=100_000)] | None = None
    start: Literal["uniform", "beta"] = "uniform"
    warm_start: bool = True
    restarts: Annotated[Whole, Field(ge=0, le=100)] = 3
    threshold: Annotated[Positive, Field(lt=1)] | None = None
    """Stop once the normalised global cost is below this."""
    refinements: Annotated[Whole, Field(ge=0, le=100)] = 0
    """The most further solves that correct the first one from its residual."""
    warm_refinements: Annotated[Whole, Field(ge=0, le=100)] | None = None
    """The same for the designs after a campaign's first wave, which start from earlier ones."""
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop refining once the relative residual is below this."""
    shots: Count = 1_000_000
    """All training shots of one trial."""
    error_constant: Positive | None = None
    """The paper's c, which makes the training error c * sqrt(C_g log N)."""

    @property
    def own_ansatz(self) -> bool:
        """Whether the ansatz is the user's function."""
        return self.ansatz not in _BUILT_IN

    @field_validator("ansatz", mode="before")
    @classmethod
    def _check_name(cls, ansatz: Any) -> Any:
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

    @model_validator(mode="after")
    def _check_own_ansatz(self) -> "VqlsSettings":
        if not self.own_ansatz:
            return self
        if not self.angles:
            raise ValueError("your own ansatz needs 'angles', the number of angles that it takes.")
        if math.prod(self.angles) > MAX_ANGLES:
            raise ValueError(f"an ansatz takes at most {MAX_ANGLES:,} angles. Lower 'angles'.")
        if self.layers is not None:
            raise ValueError("your own ansatz sets its depth itself. Remove 'layers'.")
        return self

    @model_validator(mode="after")
    def _check_multigrid(self) -> "VqlsSettings":
        if self.ansatz != "multigrid":
            return self
        if self.layers is not None:
            raise ValueError(
                "multigrid adds depth until it meets 'threshold'. Remove 'layers', and raise "
                "'threshold' for a shallower circuit."
            )
        for key in ("train_on", "optimizer", "cost", "normalised"):
            if getattr(self, key) != (usual := VqlsSettings.model_fields[key].default):
                raise ValueError(
                    "multigrid grows on the simulator, by Gauss-Newton steps on the unnormalised "
                    f'global cost. Set {key} = {json.dumps(usual)}, or use ansatz = "brick".'
                )
        return self

    @model_validator(mode="after")
    def _check_estimator(self) -> "VqlsSettings":
        if self.estimator == "overlap" and self.cost == "local":
            raise ValueError(
                "the overlap test measures only global costs. "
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
    flag = vqls.decomposition == "sigma"
    training = {"hadamard": qubits + 1 + flag, "overlap": 2 * (qubits + flag) + 1}
    measuring = {"hadamard": qubits + 1, "swap": 2 * qubits + 1}
    width = qubits if vqls.refinements else measuring.get(readout.method, qubits)
    if vqls.train_on == "device":
        width = max(width, training.get(vqls.estimator, qubits))
    return width
