"""The [vqls] and [readout] tables of a campaign file."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from bvqpco_hw._schema import Count, Positive, Section, Whole


class VqlsSettings(Section):
    """How each design's linear system is solved."""

    train_on: Literal["simulator", "device"] = "simulator"
    form: Literal["shifted", "paper"] = "shifted"
    ansatz: Literal["brick", "circuit9"] = "brick"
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
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """Stop refining once the relative residual is below this."""
    shots: Count = 1_000_000
    """All training shots of one trial."""
    error_constant: Positive | None = None
    """The paper's c, which makes the training error c * sqrt(C_g log N)."""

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

    method: Literal["interference", "grouped", "hadamard", "swap"] = "interference"
    shots: Count = 50_000
    """All shots that measure one trial's design cost, mitigation's copies included."""


def circuit_width(qubits: int, vqls: VqlsSettings, readout: ReadoutSettings) -> int:
    """The wires of the widest circuit that a trial sends to its device."""
    flag = vqls.decomposition == "sigma"
    training = {"hadamard": qubits + 1 + flag, "overlap": 2 * (qubits + flag) + 1}
    measuring = {"hadamard": qubits + 1, "swap": 2 * qubits + 1}
    width = measuring.get(readout.method, qubits)
    if vqls.train_on == "device":
        width = max(width, training.get(vqls.estimator, qubits))
    return width
