"""The settings whose defaults have changed, so that earlier formats' runs go on as they began."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

CampaignT = TypeVar("CampaignT", bound=BaseModel)

FORMAT_1: dict[tuple[str, str], Any] = {
    ("readout", "method"): "interference",
    ("mitigation", "decay"): "reported",
    ("mitigation", "max_gain"): 4.0,
    ("mitigation", "calibrate_in_job"): False,
}
_MULTIGRID_TOLERANCE = 3e-5
"""About the outputs' error at format 2's default thresholds, on the heat shield's grids."""


def is_format_1(stored: Mapping[str, Any]) -> bool:
    """Tell a campaign that format 1 stored. It has every key of its time, and no later one."""
    return isinstance(stored.get("vqls"), Mapping) and "refinements" not in stored["vqls"]


def shares_one_decay(stored: Mapping[str, Any]) -> bool:
    """Tell a campaign that format 2 stored with a measured decay, which all quantities shared."""
    table = stored.get("mitigation")
    if is_format_1(stored) or not isinstance(table, Mapping) or "per_quantity" in table:
        return False
    fit = table.get("decay"), table.get("extrapolation")
    return fit == ("measured", "damped") and "zne" in table.get("methods", ())


def stopped_on_cost(stored: Mapping[str, Any]) -> bool:
    """Tell a campaign that format 2 stored with multigrid at its default threshold."""
    table = stored.get("vqls")
    if not isinstance(table, Mapping) or "output_tolerance" in table:
        return False
    whole = {"threshold", "warm_refinements", "error_constant"} <= table.keys()
    return whole and table.get("ansatz") == "multigrid" and table["threshold"] is None


def with_earlier_tolerance(campaign: CampaignT) -> CampaignT:
    """Give the campaign the tolerance that `upgrade` gives such a stored one."""
    settings = dict(campaign)["vqls"]
    update = {"output_tolerance": settings.output_tolerance or _MULTIGRID_TOLERANCE}
    return campaign.model_copy(update={"vqls": settings.model_copy(update=update)})


def upgrade(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Fill in what an earlier campaign meant by the keys that it lacks."""
    if stopped_on_cost(stored):
        stored = {**stored, "vqls": {**stored["vqls"], "output_tolerance": _MULTIGRID_TOLERANCE}}
    if shares_one_decay(stored):
        return {**stored, "mitigation": {**stored["mitigation"], "per_quantity": False}}
    if not is_format_1(stored):
        return stored
    upgraded = dict(stored)
    for (table, key), value in FORMAT_1.items():
        if isinstance(upgraded.get(table), Mapping):
            upgraded[table] = {key: value, **upgraded[table]}
    return upgraded


def as_format_1(campaign: CampaignT) -> CampaignT:
    """Give the campaign that format 1 would have made from the same file."""
    for (table, key), value in FORMAT_1.items():
        settings = getattr(campaign, table)
        if key not in settings.model_fields_set:
            campaign = campaign.model_copy(update={table: settings.model_copy(update={key: value})})
    return campaign


def as_format_2(campaign: CampaignT) -> CampaignT:
    """Give the campaign that format 2 would have made from the same file."""
    settings = dict(campaign)["mitigation"]
    if not settings.separates_quantities or "per_quantity" in settings.model_fields_set:
        return campaign
    earlier = settings.model_copy(update={"per_quantity": False})
    return campaign.model_copy(update={"mitigation": earlier})
