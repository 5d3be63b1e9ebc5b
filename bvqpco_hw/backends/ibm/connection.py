"""Signing in with the client's own stored account, and settling which instance pays."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from qiskit_ibm_runtime import IBMBackend, IBMInputValueError, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data
from requests.adapters import HTTPAdapter

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.account import Payer
from bvqpco_hw.backends.contract import DEVICE_FAULTS, DeviceUnavailable
from bvqpco_hw.backends.ibm.failures import (
    API_VERSION,
    HOW_TO_SIGN_IN,
    Outdated,
    calling_ibm,
    redact,
)
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.errors import InputError

_CONNECT_AND_READ_SECONDS = (10.0, 300.0)


class _Patient(HTTPAdapter):
    """The client would repeat a POST that was answered with 5xx, buying the job again, and would
    wait for a reply forever. It has no public setting for either."""

    def send(self, request: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(options.get("timeout"), int | float):
            options["timeout"] = _CONNECT_AND_READ_SECONDS
        return super().send(request, *arguments, **options)


class Instance:
    """One instance of an account. All calls go to it, where the client would try the others."""

    def __init__(
        self, service: QiskitRuntimeService, listing: Mapping[str, Any], seconds_per_unit: float
    ) -> None:
        self._seconds_per_unit = seconds_per_unit
        self.name, self.plan = str(listing["name"]), str(listing["plan"])
        self.digest = _digest(listing)
        self._service, self._crn = service, listing["crn"]
        self.client = service._active_api_client = service._get_api_client(self._crn)
        for scheme in ("http://", "https://"):
            self.client._session.mount(scheme, _Patient(max_retries=0))

    def qpu(self, name: str) -> IBMBackend:
        """Open a QPU afresh. `service.backend` would take any failure for its absence."""
        document = self.client.backend_configuration(name, refresh=True)
        if (configuration := configuration_from_server_data(document)) is None:
            raise DeviceUnavailable(f"IBM's client cannot read the description of {name}.")
        return IBMBackend(configuration, self._service, self.client, self._crn)

    def payer(self) -> Payer:
        """Ask what is left of the limit. An allocation only sets the priority in the queue."""
        with self.asked_to("report the instance's usage"):
            usage = self.client.cloud_usage()
        left = 0.0 if usage.get("usage_limit_reached") else usage.get("usage_remaining_seconds")
        for unit, seconds in (("seconds", 1.0), ("ru", self._seconds_per_unit)):
            if left is None and (limit := usage.get(f"usage_limit_{unit}")) is not None:
                left = seconds * max(limit - (usage.get(f"usage_consumed_{unit}") or 0), 0)
        renews = redact(str(usage.get("time_available_at") or ""))[:16].replace("T", " ")
        return Payer(self.name, self.plan, left, renews and f"{renews} UTC")

    def sunset(self) -> str | None:
        """Ask when IBM ends the API version in use, and refuse one that it has ended."""
        with calling_ibm("list its API versions"):
            versions = self.client._session.get("/versions").json()["versions"]
            sunsets = {entry["version"]: entry.get("sunset_date") for entry in versions}
        sunset = sunsets.get(API_VERSION)
        dropped = API_VERSION not in sunsets and max(sunsets, default="") > API_VERSION
        if dropped or (sunset and sunset <= datetime.now(UTC).date().isoformat()):
            raise Outdated
        return sunset

    @contextmanager
    def asked_to(self, action: str) -> Iterator[None]:
        """Call IBM. If the API version has ended, a refusal in any words is blamed on that."""
        try:
            with calling_ibm(action):
                yield
        except DeviceUnavailable:
            try:
                self.sunset()
            except DEVICE_FAULTS as fault:
                if isinstance(fault, Outdated):
                    raise fault from None
            raise


class Account:
    """The instances that an API key reaches, of which a campaign is fixed to one."""

    def __init__(self, profile: IbmProfile, state: Mapping[str, Any]) -> None:
        self._profile, fixed = profile, state.get("instance")
        if fixed and profile.instance not in (None, fixed.get("asked")):
            fixed = None
        self.inherited = bool(state) and not fixed
        """Whether its jobs may be in any: it recorded no instance, or a resume names another."""
        with calling_ibm("sign in"):
            self._service = _sign_in(profile.account, None)
            self._listings = {_digest(entry): entry for entry in self._service.instances()}
        self._opened: dict[str, Instance] = {}
        self._eligible = self._keep(fixed) if fixed else self._choose(profile.instance)
        if not state and len(self._eligible) > 1:
            raise InputError(self._ambiguity())

    @property
    def instance(self) -> Instance:
        """The instance that pays."""
        if len(self._eligible) > 1:
            raise DeviceUnavailable(self._ambiguity())
        return self._open(self._eligible[0])

    def instances(self) -> Iterator[Instance]:
        """Go through all instances, the one that pays first."""
        return map(self._open, dict.fromkeys([*self._eligible, *self._listings]))

    def adopt(self, instance: Instance) -> None:
        """If several instances could pay, settle on one that holds a job of this run."""
        if instance.digest in self._eligible:
            self._eligible = [instance.digest]

    def state(self) -> dict[str, Any]:
        """Name the instance without its CRN."""
        if len(self._eligible) > 1:
            return {}
        instance, asked = self.instance, self._profile.instance
        return {"instance": {"name": instance.name, "digest": instance.digest, "asked": asked}}

    def _keep(self, fixed: Mapping[str, str]) -> list[str]:
        if fixed["digest"] not in self._listings:
            raise DeviceUnavailable(
                f"This run is paid for by the IBM instance '{fixed['name']}', which this account "
                "does not have. Resume with the account that began it."
            )
        return [fixed["digest"]]

    def _choose(self, name: str | None) -> list[str]:
        """Apply the profile's name, else the account's instance, else its saved preferences."""
        service, listings = self._service, self._listings.values()
        named = service.active_account().get("instance")
        crns = service._saved_instances or ([named] if named else [])
        crns = crns or [entry["crn"] for entry in service._backend_instance_groups]
        if name:
            alike = [entry["crn"] for entry in listings if entry["name"] == name]
            if not alike:
                known = suggest(name, {entry["name"] for entry in listings})
                raise InputError(f"This IBM account has no instance named '{name}'. {known}")
            crns = [crn for crn in alike if crn in crns] or alike
        return [_digest(entry) for entry in listings if entry["crn"] in crns]

    def _ambiguity(self) -> str:
        entries = [self._listings[digest] for digest in self._eligible]
        choices = ", ".join(f"'{entry['name']}' ({entry['plan']} plan)" for entry in entries)
        fix = "Name one with --set profile.instance=NAME, or in QISKIT_IBM_INSTANCE"
        if len({entry["name"] for entry in entries}) == 1:
            fix = "They share a name, so put the CRN of one in QISKIT_IBM_INSTANCE"
        return f"Any of these IBM instances could be billed: {choices}. {fix}."

    def _open(self, digest: str) -> Instance:
        if digest not in self._opened:
            listing, service = self._listings[digest], self._service
            with calling_ibm("sign in"):
                if service.active_account().get("instance") != listing["crn"]:
                    service = _sign_in(self._profile.account, listing["crn"])
                rate = self._profile.billing.seconds_per_unit
                self._opened[digest] = Instance(service, listing, rate)
        return self._opened[digest]


def _digest(listing: Mapping[str, Any]) -> str:
    return hashlib.sha256(listing["crn"].encode()).hexdigest()[:16]


def _sign_in(account: str | None, instance: str | None) -> QiskitRuntimeService:
    try:
        return QiskitRuntimeService(name=account, instance=instance)
    except AccountNotFoundError:
        named = f" named '{account}'" if account else ""
        cause = f"No IBM Quantum account{named} was found. {HOW_TO_SIGN_IN}."
    except IBMInputValueError as failure:
        cause = (
            f"The IBM account has no such instance. {redact(failure.message)} Correct "
            "QISKIT_IBM_INSTANCE or the saved account, or create an instance on IBM's platform."
        )
    raise DeviceUnavailable(cause)
