"""What all device profiles have in common."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Section, Whole


class Profile(Section):
    """What all providers' profiles share. A subclass's module imports no vendor SDK."""

    format: Literal[1] = 1
    """The version of the profile format."""
    name: str
    """For results and listings. By default, the file's name."""
    provider: str
    """The library or service behind the device, which decides the other keys."""
    description: str = ""
    """What the device is, for listings."""
    copies: Annotated[Whole, Field(ge=1, le=1000)] | Literal["auto"] = 1
    """How many chains of qubits run each circuit side by side, on a QPU or its noisy simulator.
    "auto" takes all whose expected error is within twice the best one's, or 1.4 times the median
    one's."""

    MENDABLE: ClassVar[tuple[str, ...]] = ()
    """The keys that a resume may change, since no result depends on them."""
    DATED: ClassVar[tuple[str, ...]] = ()
    """The keys that only record what the device reported on some day. A run asks it again."""

    @field_validator("copies", mode="before")
    @classmethod
    def _check_copies(cls, copies: Any) -> Any:
        if copies != "auto" and (isinstance(copies, bool) or copies not in range(1, 1001)):
            raise ValueError('must be "auto", or a whole number from 1 to 1,000.')
        return copies

    @model_validator(mode="after")
    def _check_chip(self) -> "Profile":
        if self.copies != 1 and not self.has_chip:
            raise ValueError(
                "copies is for QPUs and their noisy simulators, and this device is neither. "
                "Remove it."
            )
        return self

    @property
    def has_chip(self) -> bool:
        """Whether circuits are placed on the physical qubits of a QPU, real or simulated."""
        return self.noisy

    @property
    def exact(self) -> bool:
        """Whether the device returns probabilities, not counts."""
        return False

    @property
    def noisy(self) -> bool:
        """Whether gates and readout err."""
        return False

    @property
    def simulated(self) -> bool:
        """Whether a simulator, not a QPU, produces the counts."""
        return True

    @property
    def reports_all_noise(self) -> bool:
        """Whether the device's own figures are the whole truth, so that it never drifts."""
        return self.simulated

    @property
    def paid(self) -> bool:
        """Whether running spends money or quota, and so needs confirmation."""
        return False

    @property
    def gate_limit(self) -> int | None:
        """The most native gates in one circuit, copies included, if the device has a limit."""
        return None

    def dated_like(self, earlier: "Profile") -> "Profile":
        """Take the dated figures of a stored profile, so that newer ones make no other run."""
        keys = self.DATED if type(earlier) is type(self) else ()
        return self.model_copy(update={key: getattr(earlier, key) for key in keys})

    def with_files(self, folder: Path) -> "Profile":
        """Replace paths, relative to `folder`, by their contents, so the profile stands alone."""
        return self
