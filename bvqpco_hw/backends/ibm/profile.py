"""Profiles of IBM's QPUs, and of Runtime's local testing mode."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, model_validator

from bvqpco_hw._schema import Number, Positive, Whole
from bvqpco_hw.backends.ibm_chips.billing import IbmBilling
from bvqpco_hw.backends.profile import Profile

Name = Annotated[str, Field(min_length=1)]
_CLOUD_KEYS = (
    *("backend", "account", "instance"),
    *("dynamical_decoupling", "twirling", "session_seconds"),
)


class IbmProfile(Profile):
    """A QPU behind Qiskit Runtime or, if `local`, a snapshot of one. It holds no credential."""

    provider: Literal["ibm"]
    local: bool = False
    """Whether to run in Runtime's local testing mode, on `fake_backend`, with no account and no
    charge."""
    backend: Name | None = None
    """The QPU; by default, the one that would end the campaign soonest within its budget. It and
    its qubits are fixed when the campaign starts."""
    fake_backend: Name = "fez"
    """The snapshot for local runs, and for plans when the client has none of `backend`."""
    account: Name | None = None
    """The name of a saved account; by default, the environment's or the default one. May change on
    a resume."""
    instance: Name | None = None
    """The name, not the CRN, of the instance that pays; by default, the account's, if it has just
    one. May change on a resume."""
    mode: Literal["job", "batch", "session"] = "job"
    """Each job queues alone; or in a Batch, which keeps its place while jobs follow within a
    minute; or in a Session, which also holds the QPU between them, and is billed for that."""
    session_seconds: Annotated[Whole, Field(ge=0, le=8 * 3600)] = 0
    """The longest that one Session may hold the QPU; required with `mode = "session"`. The budget
    may shorten it."""
    dynamical_decoupling: Literal["XX", "XpXm", "XY4"] | None = None
    """The sequence that IBM inserts on idle qubits; by default none."""
    twirling: tuple[Literal["gates", "measure"], ...] = ()
    """IBM's own twirling, of gates, measurements or both. It is apart from `mitigation.methods`."""
    jobs_per_minute: Positive = 5
    """The highest rate of submission. May change on a resume."""
    time_margin: Annotated[Number, Field(ge=1, le=1000)] = 1.5
    """About how many times its priced time a job may run before IBM stops it. May change on a
    resume."""
    billing: IbmBilling = IbmBilling()
    """IBM's prices and limits."""

    MENDABLE: ClassVar[tuple[str, ...]] = ("account", "instance", "jobs_per_minute", "time_margin")

    @model_validator(mode="after")
    def _check_combination(self) -> "IbmProfile":
        if (self.mode == "session") != (self.session_seconds > 0):
            raise ValueError(
                'mode = "session" and session_seconds go together: a Session is billed by the '
                "clock, and session_seconds limits it. Set both or neither."
            )
        if (self.instance or "").lower().startswith("crn:"):
            raise ValueError(
                "instance takes a name, since a profile is stored with the run and shown in its "
                "report. Put a CRN in QISKIT_IBM_INSTANCE instead."
            )
        if self.local and (keys := [key for key in _CLOUD_KEYS if getattr(self, key)]):
            raise ValueError(f"'{keys[0]}' has no effect in local testing mode. Remove it.")
        return self

    @property
    def noisy(self) -> bool:
        return True

    @property
    def simulated(self) -> bool:
        return self.local

    @property
    def paid(self) -> bool:
        return not self.local
