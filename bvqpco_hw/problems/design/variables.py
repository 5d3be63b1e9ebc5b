"""The kinds of design variable, and how a campaign file spells them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import StrictBool, field_validator, model_validator

from bvqpco_hw._schema import Number, Section, suggest, validate
from bvqpco_hw.errors import InputError


@dataclass(frozen=True)
class Continuous:
    """A real number between two bounds, searched on a linear or a logarithmic scale."""

    name: str
    low: float
    high: float
    log: bool = False

    def at(self, fraction: float) -> float:
        """Give the value at a fraction of the range."""
        if self.log:
            value = self.low ** (1 - fraction) * self.high**fraction
        else:
            value = self.low * (1 - fraction) + self.high * fraction
        return float(min(max(value, self.low), self.high))

    def parse(self, value: Any) -> float:
        """Check a user's text or number."""
        return _parse_number(self, value)


@dataclass(frozen=True)
class Integer:
    """A whole number between two bounds, both included."""

    name: str
    low: int
    high: int

    def at(self, fraction: float) -> int:
        """Give the value at a fraction of the range."""
        return min(self.low + int(fraction * (self.high - self.low + 1)), self.high)

    def parse(self, value: Any) -> int:
        """Check a user's text or number."""
        number = _parse_number(self, value)
        if not number.is_integer():
            raise InputError(f"{self.name} must be a whole number, but is {value}.")
        return int(number)


@dataclass(frozen=True)
class Categorical:
    """One of several named choices, each with optional numeric properties."""

    name: str
    choices: tuple[str, ...]
    properties: Mapping[str, Mapping[str, float]] = field(default_factory=dict, hash=False)

    def at(self, fraction: float) -> str:
        """Give the choice at a fraction of the list."""
        return self.choices[min(int(fraction * len(self.choices)), len(self.choices) - 1)]

    def parse(self, value: Any) -> str:
        """Check a user's choice."""
        choice = str(value)
        if choice not in self.choices:
            raise InputError(f"{self.name} cannot be '{choice}'. {suggest(choice, self.choices)}")
        return choice


Variable = Continuous | Integer | Categorical
_Properties = dict[str, dict[str, Number]]


def _parse_number(variable: Continuous | Integer, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{variable.name} must be a finite number such as 2.5, but is {value!r}.")
    if not variable.low <= number <= variable.high:
        raise InputError(
            f"{variable.name} = {value} is outside its bounds [{variable.low}, {variable.high}]. "
            "Choose a value inside them, or widen them under [design]."
        )
    return number


class Range(Section):
    """A number between two different bounds, both included."""

    bounds: list[Number] | None = None
    """The lower and the upper bound, in place of `low` and `high`."""
    low: Number | None = None
    """The lower bound."""
    high: Number | None = None
    """The upper bound."""
    type: Literal["continuous", "float", "integer", "int"] = "continuous"
    """Another way to say whether it is an integer."""
    integer: StrictBool = False
    """Whether it takes whole numbers only. It then needs whole bounds and a linear scale."""
    scale: Literal["linear", "log"] = "linear"
    """Another way to say whether its scale is logarithmic."""
    log: StrictBool = False
    """Whether it is searched on a logarithmic scale, which needs positive bounds."""

    def build(self, name: str) -> Continuous | Integer:
        ends = [end for end in (*(self.bounds or ()), self.low, self.high) if end is not None]
        log = self.log or self.scale == "log"
        if len(ends) != 2 or len(self.bounds or ends) != 2:
            cause = "give exactly two bounds, such as [2.0, 4.0], with decimal points."
        elif ends[0] > ends[1]:
            cause = f"the bounds {ends} are reversed. Put the lower one first."
        elif ends[0] == ends[1]:
            cause = f"the bounds {ends} are equal. To hold it nearly fixed, give a narrow range."
        elif log and ends[0] <= 0:
            cause = f"a log scale needs positive bounds, but the lower is {ends[0]}."
        elif not (self.integer or self.type in ("integer", "int")):
            return Continuous(name, ends[0], ends[1], log)
        elif log or not all(end.is_integer() for end in ends):
            cause = "an integer variable needs whole bounds and a linear scale."
        else:
            return Integer(name, int(ends[0]), int(ends[1]))
        raise InputError(f"[design] {name}: {cause}")


class Choices(Section):
    """One of two or more named choices."""

    choices: _Properties
    """A list of names; or a table with each choice's numeric properties, as `{ cork = { k = 0.04 },
    foam = { k = 0.03 } }`, which expressions read as `material.k`."""
    type: Literal["categorical", "choice"] = "categorical"
    """Says that it is categorical, which `choices` already does."""

    @field_validator("choices", mode="before", json_schema_input_type=list[str] | _Properties)
    @classmethod
    def _name_listed_choices(cls, listed: Any) -> Any:
        if not isinstance(listed, list | tuple):
            return listed
        if not all(isinstance(choice, str) for choice in listed) or len(set(listed)) < len(listed):
            raise ValueError('must be different names in quotes, like ["cork", "foam"].')
        return {choice: {} for choice in listed}

    @model_validator(mode="after")
    def _need_two(self) -> Self:
        if len(self.choices) < 2 or "" in self.choices:
            raise ValueError("give at least two choices, each with a name.")
        return self

    def build(self, name: str) -> Categorical:
        return Categorical(name, tuple(self.choices), self.choices)


def read_variable(name: str, entry: Any) -> Variable:
    """Build a variable from its entry under [design]."""
    where = f"[design] {name}"
    if isinstance(entry, list | tuple):
        named = any(isinstance(item, str) for item in entry)
        entry = {"choices" if named else "bounds": entry}
    if not isinstance(entry, Mapping):
        raise InputError(f"{where}: give bounds such as [2.0, 4.0], or a list of names.")
    if "choices" in entry:
        return validate(Choices, entry, where).build(name)
    return validate(Range, entry, where).build(name)
