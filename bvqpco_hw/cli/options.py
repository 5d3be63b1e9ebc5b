"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bvqpco_hw.campaign.overrides import parse_value, split_assignments
from bvqpco_hw.errors import InputError

CampaignName = Annotated[
    str, Argument(metavar="CAMPAIGN", help="A campaign file, or a shipped example such as heat.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run or study folder.")]
Device = Annotated[
    str | None,
    Option(
        metavar="NAME_OR_FILE",
        help="A profile's name or file, a Braket ARN, or a local PennyLane device.",
    ),
]
Seed = Annotated[int | None, Option(metavar="N", help="Replace the campaign's seed.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Replace one key. Repeatable."),
]
At = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="One design variable. Repeatable.")
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The run folder. Campaigns and paid work get one under runs/."),
]
Detach = Annotated[bool, Option("--detach", help="Submit what is next, and return.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Accept a paid device's price.")]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="A study's cells at a time. By default one per core, up to 8."),
]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run a study's cells on this Ray cluster.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def read_overrides(settings: list[str] | None) -> dict[str, Any]:
    """Parse the values of --set."""
    pairs = split_assignments(settings or (), "--set")
    return {key: parse_value(text) for key, text in pairs}


def read_design(at: list[str] | None) -> dict[str, str]:
    """Split the values of --at, which the design's variables go on to parse."""
    design = {}
    for name, value in split_assignments(at or (), "--at"):
        if name in design:
            raise InputError(f"--at gives '{name}' twice. Give each variable one value.")
        design[name] = value
    return design
