"""Burgers' equation on the example's grid, written as a stencil and integrated finely."""

import numpy as np
from scipy.integrate import solve_ivp

SPACING = 0.1
INITIAL = 0.5 * np.sin(np.pi * np.arange(1, 5) / 5)


def history(viscosity, times):
    """The velocity at each time and interior point, between two walls."""

    def slope(_, u):
        left, right = np.r_[0, u[:-1]], np.r_[u[1:], 0]
        carried = (left + u + right) / 3 * (right - left) / (2 * SPACING)
        return viscosity * (left - 2 * u + right) / SPACING**2 - carried

    return solve_ivp(slope, (0, times[-1]), INITIAL, "DOP853", times, rtol=1e-12, atol=1e-14).y.T
