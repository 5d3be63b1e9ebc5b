"""The paper's lemmas on Euler's method: stability, and bounds on the condition number."""

import math
from typing import Any

import numpy as np

from bvqpco_hw.problems.ode import Stepping
from bvqpco_hw.problems.stability import ROUNDING, stable_step


def analyse_ode(operator: np.ndarray, stepping: Stepping) -> dict[str, Any]:
    """Describe A of du/dt = A u + b, and bound the condition number of its Euler system."""
    symmetric = np.array_equal(operator, operator.T)
    eigenvalues, vectors = np.linalg.eigh(operator) if symmetric else np.linalg.eig(operator)
    norm, radius = float(np.linalg.norm(operator, 2)), float(abs(eigenvalues).max())
    noise = ROUNDING * norm
    commutator = operator @ operator.T - operator.T @ operator
    normal = bool(abs(commutator).max() <= noise * norm)
    real = abs(eigenvalues.imag) <= noise
    decaying = (eigenvalues.real < -noise) | (real & (eigenvalues.real <= noise))
    diagonalisable = normal or np.linalg.cond(vectors) < 1e7
    largest_step = stable_step(eigenvalues) if decaying.all() else 0.0
    if stepping.scheme == "explicit":
        stable = stepping.dt <= largest_step * (1 + ROUNDING)
        lemmas = _explicit_lemmas(norm, stepping, contractive=normal and stable)
    elif stepping.scheme == "trapezoidal":
        stable, lemmas = bool((eigenvalues.real <= noise).all()), []
    else:
        stable = bool((abs(1 - stepping.dt * eigenvalues) >= 1 - ROUNDING).all())
        lemmas = _implicit_lemmas(operator, norm, stepping)
    return {
        **stepping.model_dump(include=set(Stepping.model_fields)),
        "method": stepping.method,
        "operator_norm": norm,
        "normal": normal,
        "assumption_1_holds": bool(diagonalisable and decaying.all()),
        "stable": stable,
        "stable_explicit_step": largest_step,
        "paper_explicit_step": 2 / radius if radius else math.inf,
        "condition_bounds": lemmas,
    }


def _lemma(source: str, formula: str, bound: float, assumption: str, holds: bool) -> dict[str, Any]:
    return {
        "source": source,
        "formula": formula,
        "bound": bound,
        "assumption": assumption,
        "assumption_holds": holds,
    }


def _growth(factor: float, rate: float, norm: float, stepping: Stepping) -> float:
    """Give factor exp(rate nu T) / (h nu)."""
    step = stepping.dt * norm
    exponent = rate * step * (stepping.steps - 1)
    return factor * math.exp(exponent) / step if step and exponent < 700 else math.inf


def _explicit_lemmas(norm: float, stepping: Stepping, *, contractive: bool) -> list[dict[str, Any]]:
    general, step = _growth(12, 1, norm, stepping), stepping.dt * norm
    return [
        _lemma("Lemma 3", "12 exp(nu T) / (h nu)", general, "h nu <= 2", step <= 2),
        _lemma("Theorem 2", "2 M", 2.0 * stepping.steps, "A is normal, h is stable", contractive),
    ]


def _implicit_lemmas(operator: np.ndarray, norm: float, stepping: Stepping) -> list[dict[str, Any]]:
    step, levels = stepping.dt * norm, stepping.steps
    smallest = float(np.linalg.norm(np.eye(len(operator)) - stepping.dt * operator, -2))
    contractive, small = smallest >= 1 - ROUNDING, step <= 0.5
    damped = "|(I - h A)^-1| <= 1"
    if contractive:
        printed = _lemma("Lemma 5", "2.5 M", 2.5 * levels, f"h nu <= 0.5, {damped}", small)
    else:
        bound = _growth(5, 2, norm, stepping)
        printed = _lemma("Lemma 5", "5 exp(2 nu T) / (h nu)", bound, "h nu <= 0.5", small)
    any_step = _lemma("Lemma 5's proof", "(2 + h nu) M", (2 + step) * levels, damped, contractive)
    return [printed, any_step]
