"""What all device profiles have in common."""

from pathlib import Path
from typing import Literal

from bvqpco_hw._schema import Section


class Profile(Section):
    """What all providers' profiles share. A subclass's module imports no vendor SDK."""

    format: Literal[1] = 1
    name: str
    provider: str
    description: str = ""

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
    def paid(self) -> bool:
        """Whether running spends money or quota, and so needs confirmation."""
        return False

    def with_files(self, folder: Path) -> "Profile":
        """Replace paths, relative to `folder`, by their contents, so the profile stands alone."""
        return self
