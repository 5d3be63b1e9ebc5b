"""Device profiles: small TOML files that name a provider and its options."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bvqpco_hw._schema import Section, suggest, validate
from bvqpco_hw._shipped import shipped
from bvqpco_hw._text import read_toml
from bvqpco_hw.errors import InputError

if TYPE_CHECKING:
    from bvqpco_hw.backends.contract import Backend, FoldOrder

_PROVIDERS = {
    "pennylane": "bvqpco_hw.backends.lightning.profile:LightningProfile",
    "aer": "bvqpco_hw.backends.aer.profile:AerProfile",
    "ibm": "bvqpco_hw.backends.ibm.profile:IbmProfile",
    "braket": "bvqpco_hw.backends.braket.profile:BraketProfile",
}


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

    def open(
        self,
        *,
        width: int,
        state: Mapping[str, Any] | None = None,
        fold: "FoldOrder | None" = None,
        offline: bool = False,
    ) -> "Backend":
        """Open the device for circuits of up to `width` wires.

        `state` is what `Backend.state` returned earlier. `fold` is given when requests will be
        folded. An `offline` backend needs no credentials and only compiles, packs and prices.
        """
        raise NotImplementedError


def parse_profile(data: Mapping[str, Any], where: str) -> Profile:
    """Validate a profile's keys against its provider."""
    provider = data.get("provider")
    if not isinstance(provider, str) or provider not in _PROVIDERS:
        cause = "'provider' is missing" if provider is None else f"unknown provider {provider!r}"
        raise InputError(f"{where}: {cause}. {suggest(str(provider), _PROVIDERS)}")
    module, name = _PROVIDERS[provider].split(":")
    model: type[Profile] = getattr(import_module(module), name)
    return validate(model, data, where)


def shipped_profiles() -> list[str]:
    """Name the profiles that come with the package."""
    return sorted(path.stem for path in shipped("devices").glob("*.toml"))


def load_profile(
    device: str, *, folder: Path = Path(), overrides: Mapping[str, Any] | None = None
) -> Profile:
    """Read a shipped profile by name, or a file relative to `folder`, and replace some keys."""
    names = shipped_profiles()
    path = shipped("devices") / f"{device}.toml" if device in names else folder / device
    if not path.is_file():
        raise InputError(f"'{device}' is neither a device nor a file. {suggest(device, names)}")
    data = {"name": path.stem, **read_toml(path), **(overrides or {})}
    return parse_profile(data, f"Device '{device}'").with_files(path.parent)
