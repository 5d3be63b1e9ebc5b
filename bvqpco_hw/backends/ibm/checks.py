"""What must hold before a job is bought, as refusals and as the findings of `check`."""

from collections.abc import Callable

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.contract import DEVICE_FAULTS, DeviceUnavailable
from bvqpco_hw.backends.ibm import jobs
from bvqpco_hw.backends.ibm.connection import Instance
from bvqpco_hw.backends.ibm.failures import API_VERSION, unless_answered
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.qpu import Qpu


def require_time(payer: Payer, profile: IbmProfile, seconds: float) -> None:
    """Refuse a job that the instance cannot cover: IBM would stop it midway, and bill it."""
    if profile.mode == "session" and payer.plan == "open":
        raise DeviceUnavailable(
            f"'{payer.name}' is on the free plan, which has no Sessions. Set profile.mode to "
            '"job" or "batch", and remove session_seconds.'
        )
    if payer.seconds_left is not None and (payer.seconds_left < seconds or not payer.seconds_left):
        state = "is exhausted"
        if payer.seconds_left:
            state = f"has {payer.seconds_left:,.0f} s left, and the next job takes {seconds:,.0f} s"
        when = f" ({payer.renews})" if payer.renews else ""
        raise DeviceUnavailable(
            f"The quota of the IBM instance '{payer.name}' {state}. Raise its limit, or resume "
            f"when it renews{when}."
        )


def examine(instance: Instance, qpu: Qpu, profile: IbmProfile) -> list[Finding]:
    """Look at each thing that a run needs, whatever became of the others."""

    def version() -> str:
        sunset = instance.sunset()
        ending = f"until {sunset}. Upgrade bvqpco-hw before then" if sunset else "with no end set"
        return f"IBM accepts API version {API_VERSION}, {ending}."

    def quota() -> str:
        payer = instance.payer()
        require_time(payer, profile, 0)
        if payer.seconds_left is None:
            return "The instance has no limit. Set [budget] in the campaign, or a limit at IBM."
        return f"{payer.seconds_left:,.0f} QPU seconds are left."

    def device() -> str:
        online, _, words = qpu.queue()
        if not online:
            raise DeviceUnavailable(f"{words}. Wait, or name another in profile.backend.")
        shot = profile.billing.with_rep_delay(qpu.rep_delay).seconds_per_shot
        return f"{words}. A shot takes {1000 * shot:.2f} ms."

    def qubits() -> str:
        qpu.refresh()
        return f"{len(qpu.alive())} of {len(qpu.chains)} chain(s) of {len(qpu.chains[0])} work."

    def results() -> str:
        # Only this program's own jobs: another's may be private, and readable just once.
        for job_id in jobs.search(instance, jobs.TAG, limit=1, pending=False):
            with instance.asked_to("return an earlier job's result"), unless_answered(400, 404):
                instance.client.job_results(job_id)
                return "Jobs can be listed, and the last one's result could be read."
        return "Jobs can be listed, which takes the same permission as reading their results."

    return [
        Finding("credentials", True, "IBM accepts the API key."),
        Finding("instance", True, f"'{instance.name}' pays, on the {instance.plan} plan."),
        *map(_try, (version, quota, device, qubits, results)),
    ]


def _try(look: Callable[[], str]) -> Finding:
    try:
        return Finding(look.__name__, True, look())
    except DEVICE_FAULTS as fault:
        return Finding(look.__name__, False, str(fault))
