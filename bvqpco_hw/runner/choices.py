"""What a run decides for its user. It decides once, and stores the campaign as decided."""

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.mitigation.mitigator import Mitigator
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.vqls.forecast import Forecast
from bvqpco_hw.vqls.readout_choice import ReadoutChoice, choose_readout
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import pose_target
from bvqpco_hw.vqls.training.registry import make_trainer


def settle_readout(
    work: Work, device: DeviceTraits, mitigator: Mitigator
) -> tuple[Campaign, dict[str, str]]:
    """Give the campaign with a method in place of "auto", and the choice for its plan."""
    campaign, vqls = work.campaign, work.campaign.vqls
    if campaign.readout.method != "auto" or not work.waves():
        return campaign, {}
    if vqls.refinements:
        choice = ReadoutChoice("grouped", "refinement reads the whole state")
    elif vqls.cost == "energy" or vqls.from_expectations or not work.pose(work.design)[0].small:
        choice = ReadoutChoice("interference", "its circuits do not grow with the unknowns")
    else:
        target = pose_target(work.pose(work.design)[0], vqls)
        extrapolated = "zne" in campaign.mitigation.methods and device.noisy
        extrapolated = extrapolated and "readout" in campaign.mitigation.stages
        choice = choose_readout(
            target,
            make_trainer(target, vqls, campaign.readout, device, {}).ansatz,
            campaign.readout,
            device,
            mitigator.overhead if extrapolated else None,
        )
    return _reading_by(campaign, choice.method), {"readout": f"{choice.method}: {choice.reason}"}


def as_settled(campaign: Campaign, run: StoredRun) -> Campaign:
    """Give a campaign the method that a run chose, if both left it to be chosen."""
    if campaign.readout.method == run.ledger.get("asked_readout") == "auto":
        return _reading_by(campaign, run.campaign.readout.method)
    return campaign


def _reading_by(campaign: Campaign, method: str) -> Campaign:
    readout = campaign.readout.model_copy(update={"method": method})
    return campaign.model_copy(update={"readout": readout})


def describe_optimizer(vqls: VqlsSettings, forecast: Forecast) -> dict[str, str]:
    """Say how a user's ansatz, or any without tomography, will be trained."""
    if vqls.from_expectations and vqls.circuit is None and forecast.rounds:
        angles, steps = forecast.rounds[-1][0].angles.shape[1], len(forecast.rounds) - 1
        what = f'the {vqls.cost} cost over {angles} angles of the "{vqls.ansatz}" ansatz'
        return {"optimizer": f"{forecast.optimizer}: {steps} steps on {what}"}
    if vqls.circuit is None or not forecast.rounds:
        return {}
    name, circuit = forecast.optimizer, vqls.circuit
    turns = sum(bool(step.terms) for step in circuit.steps)
    slopes = "exact derivatives"
    if vqls.train_on == "device":
        slopes = f"the shift rule at each of its {turns} rotations"
    how = (
        f"with {slopes}" if name in ("gauss-newton", "adagrad", "momentum") else "from costs alone"
    )
    kind = "real" if circuit.real else "complex"
    return {"optimizer": f"{name}: {circuit.angles} angles of a {kind} state, {how}"}
