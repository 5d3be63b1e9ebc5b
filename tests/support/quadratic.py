"""Seeded quadratic systems, and Burgers' equation as a stencil on the example's grid."""

import numpy as np
from scipy.integrate import solve_ivp

SPACING = 0.1
INITIAL = 0.5 * np.sin(np.pi * np.arange(1, 5) / 5)


def dissipative(seed, nodes=3, forced=False):
    """Terms with a convergence ratio of at most a half, before any source."""
    rng = np.random.default_rng(seed)
    mixing, turning = rng.normal(size=(2, nodes, nodes))
    quadratic, initial, push = (rng.normal(size=s) for s in [(nodes, nodes**2), nodes, nodes])
    quadratic *= 0.5 / np.linalg.norm(quadratic, 2) / np.linalg.norm(initial)
    return {
        "operator": turning - turning.T - mixing @ mixing.T / nodes - np.eye(nodes),
        "quadratic": quadratic,
        "initial": initial,
        "source": (lambda t, p: 0.3 * np.cos(2 * t) * push) if forced else None,
    }


def burgers_history(viscosity, times):
    """The velocity at each time and interior point, between two walls."""

    def slope(_, u):
        left, right = np.r_[0, u[:-1]], np.r_[u[1:], 0]
        carried = (left + u + right) / 3 * (right - left) / (2 * SPACING)
        return viscosity * (left - 2 * u + right) / SPACING**2 - carried

    return solve_ivp(slope, (0, times[-1]), INITIAL, "DOP853", times, rtol=1e-12, atol=1e-14).y.T
