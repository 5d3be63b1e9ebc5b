"""A QPU's figures over time. Braket publishes only today's, so a campaign keeps those it sees."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from bvqpco_hw.backends.device_errors import DeviceErrors

Edition = Mapping[str, Any]
"""JSON: the `errors` of the qubits in use and the `usd_per_shot`, in force `since` a Unix time."""


class Editions:
    """The figures seen by this process, after those of the campaign's last submission."""

    def __init__(self, stored: Edition | None) -> None:
        self._seen = [stored] if stored else []

    @property
    def latest(self) -> Edition | None:
        """The newest figures."""
        return self._seen[-1] if self._seen else None

    def add(self, errors: DeviceErrors, usd_per_shot: float | None, dated: float | None) -> None:
        """Note a document's figures. They hold from its date, or from now if that is no help."""
        figures = {"errors": errors.model_dump(mode="json"), "usd_per_shot": usd_per_shot}
        last, now = self.latest, time.time()
        if last is None or any(last[key] != value for key, value in figures.items()):
            newer = dated is not None and (last is None or dated > last["since"])
            self._seen.append(figures | {"since": min(dated or now, now) if newer else now})

    def at(self, moment: float | None, noted: Edition | None) -> Edition | None:
        """The figures in force at a moment, or else the earliest. `noted` are a task's own."""
        known = sorted([*self._seen, *filter(None, [noted])], key=lambda each: each["since"])
        earlier = [each for each in known if moment is None or each["since"] <= moment]
        return earlier[-1] if earlier else next(iter(known), None)


def errors_when_run(
    edition: Edition, ended: float | None, chains: Sequence[Sequence[int]], typical: DeviceErrors
) -> DeviceErrors:
    """A task's figures. A chain that was reported dead only afterwards gets typical ones."""
    errors = DeviceErrors.model_validate(edition["errors"])
    if ended is None or edition["since"] <= ended:
        return errors
    parts = [(errors if errors.on(chain).alive else typical).on(chain) for chain in chains]
    return DeviceErrors(
        qubits=tuple(qubit for part in parts for qubit in part.qubits),
        couplers=tuple(coupler for part in parts for coupler in part.couplers),
    )
