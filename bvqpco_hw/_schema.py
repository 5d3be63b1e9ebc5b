"""The base of every settings table, and validation that ends in one readable message."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from bvqpco_hw.errors import InputError


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(gt=0, le=10**15)]


def suggest(word: str, known: Iterable[str]) -> str:
    """Offer the nearest known name, or list them all."""
    names = sorted(known)
    near = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(names)}."


class Section(BaseModel):
    """A frozen table of settings that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
        return data


SectionT = TypeVar("SectionT", bound=BaseModel)


def validate(model: type[SectionT], data: Any, where: str) -> SectionT:
    """Build settings from a user's data; `where` names the file or table in the message."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join(str(part) for part in error["loc"])
    if error["type"] == "missing":
        raise InputError(f"{where}: '{key}' is missing. Add it.")
    if error["type"] == "value_error":
        cause = error["msg"].removeprefix("Value error, ")
    else:
        cause = f"{error['msg'].removeprefix('Input ')}, but is {repr(error['input'])[:60]}."
    raise InputError(f"{where}: {key}: {cause}" if key else f"{where}: {cause}")
