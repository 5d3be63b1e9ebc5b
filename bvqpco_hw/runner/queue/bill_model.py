"""What a service really bills, fitted to the bills that it has stated so far.

A job whose price by the vendor's formula is p, and which holds r rows, is taken to be billed

    a p + fee (b + c r / 1000),

where `fee` is the price of the smallest job. So a corrects the formula as a whole, b is the extra
overhead of every job, and c counts the sub-jobs, each with its own fee, that a thousand rows are
split into. The formula itself is a = 1 and b = c = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import nnls

from bvqpco_hw.backends.usage import Usage

_FORMULA = np.array([1.0, 0.0, 0.0])
_PRIOR_SPREAD = np.array([0.25, 1.0, 1.0])
"""How far a, b and c are expected to lie from the formula's. Bills that IBM's users published are
within a quarter of the formula for shots, and carry up to 2.5 times its fee. The spreads only
share out what few bills cannot tell apart."""
_PRICE_SCATTER, _FEE_SCATTER = 0.02, 0.1
"""The scatter between like jobs' bills, as shares of the price and of the fee."""


@dataclass(frozen=True)
class BillModel:
    """Turns prices by the formula into expected bills. By default it leaves them as they are."""

    fee: Usage = field(default_factory=Usage)
    weights: tuple[float, ...] = tuple(_FORMULA)
    """a, b and c."""

    @classmethod
    def fit(cls, fee: Usage, bills: Sequence[tuple[Usage, Usage]]) -> "BillModel":
        """Find the likeliest non-negative a, b and c, under a Gaussian prior about the formula.

        Args:
            fee: The price of the smallest job.
            bills: Each job's price by the formula, and what it was billed.
        """
        model = cls(fee)
        if not (bills and model._amount(fee)):
            return model
        terms = np.array([model._terms(price) for price, _ in bills])
        billed = np.array([model._amount(bill) for _, bill in bills])
        scatter = _PRICE_SCATTER * terms[:, 0] + _FEE_SCATTER * model._amount(fee)
        weights, _ = nnls(
            np.vstack([terms / scatter[:, None], np.diag(1 / _PRIOR_SPREAD)]),
            np.concatenate([billed / scatter, _FORMULA / _PRIOR_SPREAD]),
        )
        return cls(fee, tuple(weights.round(9).tolist()))

    def markup(self, price: Usage) -> float:
        """The expected bill of one job or of many, as a multiple of their price by the formula."""
        amount = self._amount(price)
        return float(np.dot(self.weights, self._terms(price))) / amount if amount else 1.0

    def expect(self, price: Usage) -> Usage:
        """The expected bill itself."""
        return marked_up(price, self.markup(price))

    def _amount(self, usage: Usage) -> float:
        return usage.usd if self.fee.usd else usage.qpu_seconds

    def _terms(self, price: Usage) -> list[float]:
        fee = self._amount(self.fee)
        return [self._amount(price), fee * price.jobs, fee * price.circuits / 1000]


def marked_up(price: Usage, markup: float) -> Usage:
    """Multiply a price's seconds and dollars."""
    return replace(price, qpu_seconds=markup * price.qpu_seconds, usd=markup * price.usd)
