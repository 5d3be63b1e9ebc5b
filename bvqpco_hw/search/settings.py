"""The [search] table of a campaign file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Positive, Section, Whole


class SearchSettings(Section):
    """How designs are chosen, and when the search stops."""

    engine: Literal["botorch", "ax"] = "botorch"
    """Our loop on BoTorch's parts, or Ax's own, which always models the whole cost."""
    initial: Annotated[Whole, Field(ge=0, le=1000)] = 10
    """Sobol designs, chosen before any model is fitted. Designs that this device measured in the
    runs of `start_from` count towards them. It may be 0 only with `start_from`. Sobol designs go on
    until two trials have a result."""
    iterations: Annotated[Whole, Field(ge=0, le=1000)] = 20
    """New designs chosen by the model."""
    pending: Annotated[Whole, Field(ge=1, le=64)] = 1
    """How many of the model's designs may be in flight at once. Each is chosen knowing the
    others."""
    model: Literal["outputs", "cost"] = "outputs"
    """What the Gaussian process learns: the measured outputs, or the whole cost as in the paper."""
    acquisition: Literal["noisy-ei", "ei"] = "noisy-ei"
    """Expected improvement; "ei" trusts the lowest measured cost, so it suits exact trials only."""
    noise: Literal["measured", "inferred"] = "measured"
    """Each trial's own standard error, or one noise level fitted to the data."""
    repeats: Annotated[Whole, Field(ge=1, le=1000)] = 1
    """Independent evaluations of each design."""
    confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = 0.99
    """The probability with which the recommendation must keep the limits on outputs."""
    step_tolerance: Annotated[Positive, Field(le=1)] | None = None
    """Stop once the last two designs differ by at most this fraction of each variable's range."""
    cost_tolerance: Positive | None = None
    """Stop once the last two measured costs differ by at most this."""
    objectives: dict[str, str] = Field(default_factory=dict)
    """Two to four expressions of the outputs, the design and `cost`, by name, all minimised. The
    result then has a `front` of the designs that no other beats in all of them."""
    start_from: tuple[str, ...] = ()
    """Folders of earlier campaigns or evaluations of the same equations, whose trials are used and
    not bought again. They are relative to the campaign file; in `--set`, to where it is run."""

    @field_validator("objectives")
    @classmethod
    def _count_objectives(cls, objectives: dict[str, str]) -> dict[str, str]:
        if len(objectives) not in (0, 2, 3, 4) or not all(map(str.strip, objectives)):
            raise ValueError(
                'give two to four, each with a name, like { heat = "peak", mass = "2 * l" }. '
                "A single one is the objective of [problem]."
            )
        return objectives

    @field_validator("start_from", mode="before", json_schema_input_type=list[str] | str)
    @classmethod
    def _list_folders(cls, folders: Any) -> Any:
        folders = [folders] if isinstance(folders, str | Path) else folders
        if not isinstance(folders, list | tuple):
            raise ValueError('give a list of run folders, like ["runs/heat"].')
        return [str(folder) if isinstance(folder, Path) else folder for folder in folders]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not (self.initial or self.start_from):
            raise ValueError("initial must be at least 1, unless start_from names earlier runs.")
        if self.objectives and self.acquisition != "noisy-ei":
            raise ValueError(
                "several objectives are searched by noisy hypervolume improvement. "
                "Remove 'acquisition'."
            )
        return self
