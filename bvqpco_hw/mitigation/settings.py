"""The [mitigation] table of a campaign file."""

from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from bvqpco_hw._schema import Count, Number, Positive, Section, Whole
from bvqpco_hw.errors import missing_extra

Method = Literal["readout", "zne", "twirl"]
Stage = Literal["training", "readout"]
STEERING = ("gradient", "curvature")
"""The purposes of rows that only steer training, and so are never folded or twirled."""
_SCALES = {"damped": (1, 5), "linear": (1, 3), "richardson": (1, 3, 5)}


class MitigationSettings(Section):
    """Which errors are mitigated, where, and from which calibration."""

    methods: tuple[Method, ...] = ()
    """Readout correction, zero-noise extrapolation and Pauli twirling. On a QPU, use all three."""
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)] = ("training", "readout")
    """Where the methods apply. Training is mitigated only if it runs on the device."""
    extrapolation: Literal["damped", "linear", "richardson"] = "damped"
    """The fit to zero noise: a line times an exponential decay, a line, or a polynomial."""
    scales: tuple[Annotated[Whole, Field(ge=1, le=15)], ...] | None = None
    """The odd factors by which folding multiplies the noise, including 1. By default each batch
    chooses 1 and 5, or 1 and 3; a line takes 1 and 3, and Richardson's fit 1, 3 and 5."""
    decay: Literal["measured", "reported"] = "measured"
    """Whether Clifford reference circuits measure the decay and the bias that is left. With
    "reported" the device's own figures serve, and `systematic` is null."""
    per_quantity: bool = True
    """Whether, with a measured decay, each term of an observable is extrapolated at its own rate.
    Otherwise all take their circuit's, which overcorrects terms that act on a few qubits."""
    max_gain: Annotated[Number, Field(ge=1)] | None = None
    """The deepest decay that the damped fit undoes; a deeper one leaves a bias. By default there is
    no limit. With one, the scales do not adapt, and are 1 and 5 unless given."""
    calibrate_in_job: bool = True
    """Whether a batch that can afford it measures the readout errors beside its own circuits.
    Otherwise they come from a snapshot."""
    calibration: str | None = None
    """A snapshot file from `bvqpco calibrate`, relative to the campaign file, to use instead of
    calibrating in each job."""
    shipped_calibration: bool = True
    """Whether a shipped snapshot of the same noise may stand in for a measurement. With false, a
    rehearsal buys its snapshot, as a QPU would."""
    calibration_shots: Annotated[Count, Field(ge=100)] = 100_000
    """The shots of one snapshot."""
    calibration_max_age_hours: Positive | None = None
    """The age at which a snapshot is stale. By default a day, except on a simulator that reports
    all of its noise."""

    @field_validator("methods", mode="before", json_schema_input_type=list[Method] | Method)
    @classmethod
    def _list_methods(cls, methods: Any) -> Any:
        return [methods] if isinstance(methods, str) else methods

    @field_validator("stages", mode="before", json_schema_input_type=list[Stage] | Stage)
    @classmethod
    def _list_stages(cls, stages: Any) -> Any:
        return [stages] if isinstance(stages, str) else stages

    @field_validator("scales")
    @classmethod
    def _check_scales(cls, scales: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if scales is None:
            return None
        distinct = len(set(scales)) == len(scales) > 1
        if not distinct or 1 not in scales or any(scale % 2 == 0 for scale in scales):
            raise ValueError("must be two or more different odd numbers that include 1, as [1, 3].")
        return tuple(sorted(scales))

    @property
    def folds(self) -> tuple[int, ...]:
        """The noise scales of a mitigated circuit, from 1. The damped fit may take less."""
        if "zne" not in self.methods:
            return (1,)
        return self.scales or _SCALES[self.extrapolation]

    @property
    def adapts(self) -> bool:
        """Whether each batch chooses its own scales."""
        return self.extrapolation == "damped" and not (self.scales or self.max_gain)

    @property
    def needs_calibration(self) -> bool:
        """Whether a noisy device's readout must be measured first."""
        return "readout" in self.methods

    @property
    def calibrates_in_job(self) -> bool:
        """Whether batches calibrate themselves. A snapshot that the user names comes first."""
        return self.needs_calibration and self.calibrate_in_job and self.calibration is None

    @property
    def measures_decay(self) -> bool:
        """Whether reference circuits run."""
        return self.decay == "measured" and bool({"zne", "twirl"} & set(self.methods))

    @property
    def separates_quantities(self) -> bool:
        """Whether the damped fit gives each product of an observable a decay of its own."""
        damped = self.extrapolation == "damped" and "zne" in self.methods
        return self.per_quantity and damped and self.decay == "measured"

    def applies_to(self, purpose: str) -> bool:
        """Say whether circuits of this purpose are mitigated."""
        stage = "training" if purpose in STEERING else purpose
        return bool(self.methods) and stage in self.stages

    def check_installed(self) -> None:
        """Refuse mitigation without Mitiq, which this does not import."""
        if self.methods and find_spec("mitiq") is None:
            raise missing_extra("Error mitigation", "mitiq")
