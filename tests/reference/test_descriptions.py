"""Whatever the generated reference lists has a description."""

import dataclasses
import inspect
import re
import typing

import pytest
from pydantic import BaseModel
from typer.main import get_command

import bvqpco_hw as api
from bvqpco_hw.cli.main import app
from bvqpco_hw.reference.docstrings import describe_fields


def records_in(annotation):
    """The dataclasses that a type is or holds, at any depth."""
    if dataclasses.is_dataclass(annotation):
        yield annotation
        inner = typing.get_type_hints(annotation).values()
    else:
        inner = typing.get_args(annotation)
    for part in inner:
        yield from records_in(part)


def undescribed_arguments(exported):
    owners = exported.__mro__ if inspect.isclass(exported) else [exported]
    text = "\n".join((owner.__doc__ or "").partition("Args:")[2] for owner in owners)
    described = re.findall(r"^\s+(\w+): \S", text, re.MULTILINE)
    return set(inspect.signature(exported).parameters) - set(described)


@pytest.mark.parametrize("name", api.__all__)
def test_an_exported_name_is_described_with_its_fields_or_arguments(name):
    exported = getattr(api, name)
    # A dataclass without a docstring is given its signature as one.
    assert exported.__doc__ and not exported.__doc__.startswith(f"{name}(")
    if dataclasses.is_dataclass(exported):
        for record in records_in(exported):
            fields = {field.name for field in dataclasses.fields(record)}
            assert fields - set(describe_fields(record)) == set(), record
    elif inspect.isclass(exported) and issubclass(exported, BaseModel):
        assert set(exported.model_fields) - set(describe_fields(exported)) == set()
    elif not (inspect.isclass(exported) and issubclass(exported, Exception)):
        assert undescribed_arguments(exported) == set()


def test_every_command_option_and_argument_has_help():
    program = get_command(app)
    commands = {"bvqpco": program, **program.commands}
    helps = {name: command.help for name, command in commands.items()}
    for name, command in commands.items():
        helps |= {f"{name} {parameter.opts[0]}": parameter.help for parameter in command.params}
    assert {"run --device", "solve rhs"} <= set(helps)
    assert [name for name, text in helps.items() if not text] == []


@pytest.mark.parametrize("file", ["campaign", "study", "profile"])
def test_every_table_and_key_of_a_file_is_described(file):
    def tables(part, path):
        if "properties" in part:
            yield path, part
        for name, inner in (part.get("properties", {}) | part.get("$defs", {})).items():
            yield from tables(inner, f"{path}.{name}")

    found = dict(tables(api.schema(file), file))
    for path, table in list(found.items()):
        found |= {f"{path}.{name}": key for name, key in table["properties"].items()}
    assert len(found) > 15
    assert [path for path, part in found.items() if not part.get("description")] == []
