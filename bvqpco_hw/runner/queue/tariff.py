"""The rate at which a run's price was accepted, against which the device's is held later."""

import numpy as np

from bvqpco_hw.backends.contract import Backend
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.ledger.tables import Ledger

MARGIN = 1.25
"""How many times an accepted price a device may charge without anyone being asked again."""
_SHOTS = (100, 100_000)
"""One job whose price is mostly the fee, and one whose price is mostly the shots."""


def is_dearer(price: Usage, accepted: Usage, margin: float = MARGIN) -> bool:
    """Say whether a price passes an accepted one by more than the margin."""
    return price.usd > margin * accepted.usd or price.qpu_seconds > margin * accepted.qpu_seconds


def read_tariff(backend: Backend) -> list[float]:
    """Price two standard jobs, in seconds and in dollars."""
    prices = [_price_shots(backend, shots) for shots in _SHOTS]
    return [amount for price in prices for amount in (price.qpu_seconds, price.usd)]


def read_fee(backend: Backend) -> Usage:
    """Price a job that is little but its overhead."""
    return _price_shots(backend, _SHOTS[0])


def _price_shots(backend: Backend, shots: int) -> Usage:
    job = Request(Template(1, (), (0,)), np.zeros((1, 0)), np.array([shots]), "readout")
    return backend.price([job])


def find_rise(ledger: Ledger, backend: Backend) -> str | None:
    """Say by how much a paid device's rate has passed the accepted one, if it has."""
    if not backend.profile.paid:
        return None
    today = read_tariff(backend)
    if ledger.get("tariff") is None:  # Format 1 kept none.
        ledger.set(tariff=today)
    for now, then in zip(today, ledger.get("tariff"), strict=True):
        if now > MARGIN * then:
            rise = f"{now / then:.1f} times what was accepted" if then else "for what was free"
            return f"{backend.name} now charges {rise}."
    return None
