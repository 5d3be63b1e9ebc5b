"""The JSON Schemas of campaign, study and profile files, from the models that validate them."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from bvqpco_hw._schema import Number, suggest
from bvqpco_hw.backends.registry import profile_models, shipped_profiles
from bvqpco_hw.campaign.config import CampaignFile
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.variables import Choices, Range
from bvqpco_hw.problems.kinds.load import KINDS
from bvqpco_hw.reference.docstrings import describe_fields
from bvqpco_hw.studies.definition import StudyFile

Schema = dict[str, Any]

_LIMITS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_Variable = Annotated[
    Annotated[list[Number], Field(min_length=2, max_length=2)] | list[str] | Range | Choices,
    Field(
        description="A design variable: two bounds, as [2.0, 4.0]; two or more choices, as "
        '["cork", "foam"]; or a table that says more.'
    ),
]
_Constraints = Annotated[
    list[str] | str,
    Field(
        description="Inequalities between expressions of the design, as `1 <= a + 2*b < 3`, which "
        "hold for every trial. A linear equality, as `a + b == 3`, is solved for one variable. An "
        "inequality that names an output or `cost` is a limit: trials may break it, and the "
        "recommendation must keep it."
    ),
]


class _ForToml(GenerateJsonSchema):
    """Describes each key by its docstring, and leaves out the null that TOML lacks."""

    def model_schema(self, schema: Any) -> Schema:
        table, model = super().model_schema(schema), schema["cls"]
        descriptions = describe_fields(model)
        for name, key in table["properties"].items():
            if name in descriptions:
                key["description"] = descriptions[name]
            if key.get("default") is None or "$ref" in key:
                key.pop("default", None)
        if "description" in table:
            table["description"] = " ".join(table["description"].split())
        return table

    def generate(self, schema: Any, mode: Any = "validation") -> Schema:
        return dict(_rename_limits(super().generate(schema, mode)))

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _rename_limits(part: Any) -> Any:
    """Translate the limits of a number with a validator, which pydantic leaves in its own words."""
    if isinstance(part, list):
        return [_rename_limits(item) for item in part]
    if not isinstance(part, dict):
        return part
    names = _LIMITS if part.get("type") in ("integer", "number") else {}
    return {names.get(key, key): _rename_limits(item) for key, item in part.items()}


def schema(file: str = "campaign") -> dict[str, Any]:
    """Give the JSON Schema of a kind of file, with which an editor completes and checks it.

    It holds each key's type, limits, default and description. Rules that join several keys are
    checked only when the file is loaded.

    Args:
        file: "campaign", "study" or "profile".
    """
    builders = {"campaign": _campaign, "study": _study, "profile": _profile}
    if file not in builders:
        raise InputError(f"There is no schema of '{file}'. {suggest(file, builders)}")
    tables: Schema = {}
    whole = builders[file](tables)
    dialect = {"$schema": _ForToml.schema_dialect}
    return dialect | whole | {"title": f"A bvqpco {file}", "$defs": tables}


def _generate(annotation: Any, tables: Schema) -> Schema:
    """Give a type's schema, and add the tables that it refers to to `tables`."""
    generated = TypeAdapter(annotation).json_schema(schema_generator=_ForToml)
    tables.update(generated.pop("$defs", {}))
    return generated


def _any_of(models: Iterable[type[BaseModel]], tables: Schema, optional: set[str]) -> Schema:
    """Allow any one of some tables, in which the `optional` keys are filled in before loading."""
    alternatives = []
    for model in models:
        table = tables[model.__name__] = _generate(model, tables)
        table["required"] = [key for key in table["required"] if key not in optional]
        alternatives.append({"$ref": f"#/$defs/{model.__name__}"})
    return {"anyOf": alternatives}


def _campaign(tables: Schema) -> Schema:
    campaign = _generate(CampaignFile, tables)
    keys = campaign["properties"]
    keys["device"]["examples"] = shipped_profiles()
    keys["profile"] |= _any_of(profile_models(), tables, {"name", "provider"})
    keys["problem"] |= _any_of(KINDS.values(), tables, {"objective"})
    keys["design"]["properties"] = {"constraints": _generate(_Constraints, tables)}
    keys["design"]["additionalProperties"] = _generate(_Variable, tables)
    return campaign | {"required": ["problem", "design"]}


def _study(tables: Schema) -> Schema:
    return _generate(StudyFile, tables)


def _profile(tables: Schema) -> Schema:
    description = "A profile file: one device. Its `provider` decides its other keys."
    return {"description": description, **_any_of(profile_models(), tables, {"name"})}
