"""Small operators on axes, of each kind whose structure the code makes use of."""

import numpy as np
from scipy import sparse

from bvqpco_hw import KroneckerProblem
from bvqpco_hw.problems.ode import Stepping


def diffusion(n, k=1.0, ends=1.0):
    links = np.broadcast_to(k, n + 1) * np.r_[ends, np.ones(n - 1), ends] * n**2
    return sparse.diags_array(
        [-links[1:-1], links[:-1] + links[1:], -links[1:-1]], offsets=[-1, 0, 1]
    )


def advection(n):
    return sparse.diags_array([-n / 2, n / 2], offsets=[-1, 1], shape=(n, n))


def wave(n):
    return np.sin(np.linspace(0, 6, n))


def problem(axes, matrix, **changes):
    given = {"rhs": [(1.0, {})], "outputs": {"sum": [(1.0, {})]}}
    given |= {"objective": lambda outputs, p: outputs["sum"]} | changes
    return KroneckerProblem(axes=axes, matrix=matrix, **given)


def stepped(scheme, dt, spatial):
    acted_on = Stepping(dt=dt, steps=5, scheme=scheme).acted_on
    terms = [(dt * weight, {"t": acted_on} | own) for weight, own in spatial]
    return {"t": 5} | PLANE, [(1.0, {"t": np.eye(5) - np.eye(5, k=-1)}), *terms]


PLANE = {"x": 6, "y": 5}
LAPLACIAN = [(1.0, {"x": diffusion(6)}), (2.0, {"y": diffusion(5)})]
DRIFT = [*LAPLACIAN, (3.0, {"x": advection(6)})]
VARIABLE = [
    *LAPLACIAN,
    (0.5, {"x": diffusion(6, wave(7)), "y": np.diag(wave(5))}),
    (0.5, {"x": np.diag(wave(6)), "y": diffusion(5, wave(6))}),
]
ELEMENTS = [
    (1.0, {"x": diffusion(6), "y": np.eye(5) - diffusion(5) / 150}),
    (1.0, {"y": diffusion(5), "x": np.eye(6) - diffusion(6) / 216}),
]
CASES = {
    "laplacian": (PLANE, LAPLACIAN),
    "variable": (PLANE, VARIABLE),
    "elements": (PLANE, ELEMENTS),
    "advection": (PLANE, DRIFT),
    "mixed derivative": (PLANE, [*LAPLACIAN, (0.2, {"x": advection(6), "y": advection(5)})]),
    "implicit": stepped("implicit", 0.1, DRIFT),
    "trapezoidal": stepped("trapezoidal", 0.01, DRIFT),
    "explicit": stepped("explicit", 0.004, DRIFT),
    "explicit diffusion": stepped("explicit", 0.004, VARIABLE),
}
