"""The [search] table of a campaign file."""

from typing import Annotated, Literal

from pydantic import Field

from bvqpco_hw._schema import Positive, Section, Whole


class SearchSettings(Section):
    """How designs are chosen, and when the search stops."""

    engine: Literal["botorch", "ax"] = "botorch"
    """Our loop on BoTorch's parts, or Ax's own, which always models the whole cost."""
    initial: Annotated[Whole, Field(ge=1, le=1000)] = 10
    """Sobol designs, chosen before any model is fitted."""
    iterations: Annotated[Whole, Field(ge=0, le=1000)] = 20
    """Designs chosen by the model."""
    pending: Annotated[Whole, Field(ge=1, le=64)] = 1
    """How many of the model's designs may be in flight at once."""
    model: Literal["outputs", "cost"] = "outputs"
    """What the Gaussian process learns: the measured outputs, or the whole cost as in the paper."""
    acquisition: Literal["noisy-ei", "ei"] = "noisy-ei"
    noise: Literal["measured", "inferred"] = "measured"
    """Each trial's own standard error, or one noise level fitted to the data."""
    repeats: Annotated[Whole, Field(ge=1, le=1000)] = 1
    """Independent evaluations of each design."""
    confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = 0.99
    """The probability with which the recommendation must keep the limits on outputs."""
    step_tolerance: Annotated[Positive, Field(le=1)] | None = None
    """Stop once successive designs are this close, as a fraction of each variable's range."""
    cost_tolerance: Positive | None = None
    """Stop once the costs of successive designs are this close."""
