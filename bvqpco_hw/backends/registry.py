"""From a device's name or file to its profile, and from a profile to its backend."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from bvqpco_hw._schema import suggest, validate
from bvqpco_hw._shipped import shipped
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import read_toml

if TYPE_CHECKING:
    from bvqpco_hw.backends.contract import Backend

_PROVIDERS = {
    name: (
        f"{__package__}.{folder}.profile:{model}",
        f"{__package__}.{folder}.provider:open_backend",
    )
    for name, folder, model in [
        ("pennylane", "lightning", "PennyLaneProfile"),
        ("aer", "aer", "AerProfile"),
        ("ibm", "ibm", "IbmProfile"),
        ("braket", "braket", "BraketProfile"),
    ]
}
"""Each provider's profile, and the function that opens it. Both are imported when first used."""


def parse_profile(data: Mapping[str, Any], where: str) -> Profile:
    """Validate a profile's keys against its provider."""
    provider = data.get("provider")
    if not isinstance(provider, str) or provider not in _PROVIDERS:
        cause = "'provider' is missing" if provider is None else f"unknown provider {provider!r}"
        raise InputError(f"{where}: {cause}. {suggest(str(provider), _PROVIDERS)}")
    model: type[Profile] = resolve_name(_PROVIDERS[provider][0])
    return validate(model, data, where)


def profile_models() -> list[type[Profile]]:
    """Give the class that validates each provider's profiles."""
    return [resolve_name(model) for model, _ in _PROVIDERS.values()]


def shipped_profiles() -> list[str]:
    """Name the profiles that come with the package."""
    return sorted(path.stem for path in shipped("devices").glob("*.toml"))


def load_profile(
    device: str, *, folder: Path = Path(), overrides: Mapping[str, Any] | None = None
) -> Profile:
    """Read a shipped profile or a PennyLane device by name, a Braket device by its ARN, or a file
    relative to `folder`, and replace some keys."""
    if device.startswith("arn:"):
        return _by_arn(device, overrides or {}).with_files(folder)
    names = shipped_profiles()
    path = shipped("devices") / f"{device}.toml" if device in names else folder / device
    data = {"name": path.stem, **read_toml(path)} if path.is_file() else _by_name(device, names)
    return parse_profile({**data, **(overrides or {})}, f"Device '{device}'").with_files(
        path.parent
    )


def _by_arn(arn: str, overrides: Mapping[str, Any]) -> Profile:
    """Describe a Braket device by its own document or, failing that, by a shipped profile."""
    from bvqpco_hw.backends.braket.provider import read_figures
    from bvqpco_hw.backends.contract import DEVICE_FAULTS

    where = f"Device '{arn}'"
    data = {"name": arn.rpartition("/")[2], "provider": "braket", "arn": arn}
    # Placeholders stand for the figures, so that a mistyped key is refused before AWS is asked.
    blank: dict[str, Any] = {"figures_date": "1970-01-01", "native_gates": ["prx"]}
    blank |= dict.fromkeys(["usd_per_shot", "usd_per_minute"], 0)
    profile: Any = parse_profile({**data, **blank, **overrides}, where)
    try:
        figures = read_figures(profile) if profile.paid else {}
    except DEVICE_FAULTS as fault:
        files = map(read_toml, shipped("devices").glob("braket-*.toml"))
        figures = next((keys for keys in files if keys.get("arn") == arn), {})
        if not figures:
            raise InputError(f"{where} is priced from its own document. {fault}") from None
    return parse_profile({**figures, **data, **overrides}, where)


def _by_name(device: str, shipped_names: list[str]) -> dict[str, Any]:
    """Describe a PennyLane device. One whose plugin is missing is refused when it is opened."""
    from bvqpco_hw.backends.lightning.profile import EXTRAS, installed_devices, is_remote

    installed = installed_devices()
    plugin, dot, _ = device.partition(".")
    like_a_name = dot and "/" not in device and not device.endswith(".toml")
    if device in installed or (like_a_name and (plugin in EXTRAS or is_remote(device))):
        return {"name": device, "provider": "pennylane", "device": device}
    known = shipped_names + [name for name in installed if like_a_name and not is_remote(name)]
    raise InputError(f"'{device}' is neither a device nor a file. {suggest(device, known)}")


def open_backend(profile: Profile, **opening: Any) -> "Backend":
    """Open a profile's device. The keywords are the fields of `Opening`."""
    from bvqpco_hw.backends.contract import Opening

    backend: Backend = resolve_name(_PROVIDERS[profile.provider][1])(profile, Opening(**opening))
    return backend
