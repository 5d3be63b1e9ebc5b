import numpy as np
import pytest
from numpy import cos, exp, pi, sin

from bvqpco_hw import DesignProblem, KroneckerProblem
from bvqpco_hw.problems.classical import classical_cost, classical_outputs
from bvqpco_hw.problems.ode import OdeProblem
from tests.support.pde import DESIGN, box, build, solve

U = "exp(x) * cos(2*y)"
UX, UY = U, "-2 * exp(x) * sin(2*y)"


def manufactured(k, kx, ky, *, vx="0", vy="0", c="0"):
    """The equation that U solves with k and its two derivatives, and every kind of end."""
    source = f"(3*({k}) + {c}) * {U} + ({vx} - ({kx})) * {UX} + ({vy} - ({ky})) * {UY}"
    transfer = {"transfer": "2 + y", "ambient": f"{U} + ({k}) * {UX} / (2 + y)"}
    axes = {
        "x": {"length": "k", "low": {"flux": f"-({k}) * {UX}"}, "high": transfer},
        "y": {"low": {"value": U}, "high": {"flux": f"({k}) * {UY}"}},
    }
    keys = {"diffusivity": k, "velocity": {"x": vx, "y": vy}, "decay": c, "source": source}
    return axes, keys, lambda x, y: exp(x) * cos(2 * y)


def layered(x, at=1 / 3):
    resistance = np.where(x < at, x, at + (x - at) / 50)
    return resistance / (at + (1 - at) / 50)


EXACT = {
    "values": (
        {
            "x": {"low": {"value": U}, "high": {"value": U}},
            "y": {"low": {"value": U}, "high": {"value": U}},
        },
        {"source": f"3 * {U}"},
        lambda x, y: exp(x) * cos(2 * y),
    ),
    "flux and transfer": manufactured("k", "0", "0"),
    "advection and decay": manufactured("1", "0", "0", vx="2*y", vy="-1 - x", c="x*y"),
    "a product": manufactured("exp(x - y)", "exp(x - y)", "-exp(x - y)"),
    "a sum of products": manufactured("2 + sin(x + y)", "cos(x + y)", "cos(x + y)", vx="1"),
    "inseparable": manufactured("exp(x*y)", "y*exp(x*y)", "x*exp(x*y)", vy="1"),
    "periodic": (
        {"x": {"length": "2*pi", "periodic": True}, "y": {}},
        {
            "diffusivity": {"x": "2 + cos(x)", "y": 0.5},
            "velocity": {"x": 1},
            "source": "((2 + 2*cos(x) + pi^2/2) * sin(x) + cos(x)) * sin(pi*y)",
        },
        lambda x, y: sin(x) * sin(pi * y),
    ),
}


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("name", EXACT)
def test_the_field_and_a_point_converge_at_second_order(name):
    axes, keys, exact = EXACT[name]
    errors, point = [], {"x": 0.75, "y": 1.0}
    for cells in (16, 32, 64):
        sized = {axis: own | {"cells": cells} for axis, own in axes.items()}
        problem = build(sized, outputs={"mean": {"at": point}}, **keys)[0]
        at, values = solve(problem)
        errors.append(
            [
                np.sqrt(np.mean((values - exact(**at)) ** 2)),
                abs(classical_cost(problem, DESIGN) - exact(**point)),
            ]
        )
    assert orders(errors)[:, 0] == pytest.approx(2, abs=0.1)
    assert orders(errors)[-1, 1] > 1.85


@pytest.mark.parametrize("cells", [8, 128])
def test_layers_in_series_are_exact_wherever_they_meet(cells):
    axes = {"x": {"cells": cells, "high": {"value": 1}}, "y": {"cells": cells, "periodic": True}}
    at, values = solve(build(axes, diffusivity="(1 if x < 1/3 else 50) * (2 if y < 0.3 else 1)")[0])
    assert abs(values - layered(at["x"])).max() < 1e-4


def test_an_inclusion_is_the_same_on_its_axes_and_fused():
    inclusion = "100 if 0.25 < x < 0.5 and y > 0.5 else 1"
    kept, fused = (
        build(box(8, "xy"), diffusivity=inclusion, source=source)[0].system(DESIGN)
        for source in ("1", "min(x + y + 1, 1)")
    )
    assert (kept.shape, fused.shape, fused.grid) == ((8, 8), (64,), kept.grid)
    np.testing.assert_allclose(kept.matrix.toarray(), fused.matrix.toarray(), atol=1e-9)


def test_trapezoidal_steps_converge_at_second_order():
    errors = []
    for cells in (8, 16, 32):
        axes = {
            "x": {
                "cells": cells,
                "low": {"value": "exp(-time)"},
                "high": {"flux": "-(1 + time) * exp(-time) * sin(1)"},
            }
        }
        keys = {
            "diffusivity": "1 + time",
            "source": "time * exp(-time) * cos(x)",
            "initial": "cos(x)",
        }
        at, values = solve(
            build(axes, dt=1 / cells, steps=cells + 1, scheme="trapezoidal", **keys)[0]
        )
        errors.append(abs(values - exp(-at["time"]) * cos(at["x"]))[-1].max())
    assert orders(errors) == pytest.approx(2, abs=0.2)


def second_difference(cells, length=1.0):
    matrix = 2 * np.eye(cells) - np.eye(cells, k=1) - np.eye(cells, k=-1)
    matrix[[0, -1], [0, -1]] = 3
    return matrix * (cells / length) ** 2


def test_a_pde_a_kronecker_problem_and_assembled_matrices_give_one_cost():
    lx, ly = second_difference(6), second_difference(4, 2.0)
    fx, fy = sin(pi * (np.arange(6) + 0.5) / 6), exp(-(np.arange(4) + 0.5) / 2)
    objective = {"objective": lambda outputs, p: outputs["mean"]}
    axes = {"x": {"cells": 6}, "y": {"cells": 4, "length": 2}}
    keys = {"diffusivity": {"x": "k", "y": 0.2}, "decay": 2, "source": "sin(pi*x) * exp(-y)"}
    by_axes = KroneckerProblem(
        axes={"x": 6, "y": 4},
        matrix=[(lambda p: p["k"], {"x": lx}), (0.2, {"y": ly}), (2.0, {})],
        rhs=[(1.0, {"x": fx, "y": fy})],
        outputs={"mean": [(1 / 12, {})]},
        **objective,
    )
    whole = 1.5 * np.kron(lx, np.eye(4)) + 0.2 * np.kron(np.eye(6), ly) + 2 * np.eye(24)
    shared = {"outputs": {"mean": np.full(24, 1 / 12)}} | objective
    assembled = DesignProblem(matrix=whole, rhs=np.kron(fx, fy), **shared)
    costs = [classical_cost(own, DESIGN) for own in (build(axes, **keys)[0], by_axes, assembled)]
    assert costs == pytest.approx([np.linalg.solve(whole, np.kron(fx, fy)).sum() / 12] * 3, 1e-12)

    keys["source"] += " * (1 + time)"
    for scheme in ("implicit", "explicit", "trapezoidal"):
        stepping = {"dt": 0.005, "steps": 3, "scheme": scheme}
        ode = OdeProblem(
            operator=-whole,
            initial=np.tile(fy, 6),
            source=lambda t, p: np.kron(fx, fy) * (1 + t),
            **stepping,
            **shared,
        )
        pde = build(axes, initial="exp(-y)", **keys, **stepping)[0]
        assert classical_cost(pde, DESIGN) == pytest.approx(classical_cost(ode, DESIGN), 1e-12)
        system = pde.system(DESIGN)
        assert system.reference[system.unknowns] == pytest.approx(np.tile(fy, 18))


@pytest.mark.parametrize("cells", [6, 1024])
def test_a_block_has_a_term_for_each_axis_and_one_product_at_any_size(cells):
    spot = "5 * exp(-((x - 0.4)^2 + (y - 0.5)^2 + (z - k/3)^2) / 0.02)"
    axes = box(cells) | {"z": {"cells": cells, "low": {"flux": 0}, "high": {"transfer": "k"}}}
    system = build(
        axes, diffusivity="k", decay=10, source=spot, outputs={"mean": {"weight": spot}}
    )[0].system(DESIGN)
    assert (len(system.operator.terms), system.source.terms, system.functionals.terms) == (3, 1, 1)
    assert system.spectrum.positive_definite
    assert system.spectrum.exact


def test_a_large_grid_in_time_decays_as_its_mode_does():
    mode = "sin(pi*x) * sin(pi*y) * sin(pi*z)"
    problem = build(box(128), dt=0.01, steps=8, initial=mode, outputs={"mean": {"weight": mode}})[0]
    system = problem.system(DESIGN)
    assert (system.qubits, len(system.operator.terms)) == (24, 4)
    assert classical_outputs(system) == pytest.approx([(1 + 0.03 * pi**2) ** -7 / 8], rel=1e-3)


@pytest.mark.parametrize("diffusivity", ["10 if x < 0.4 else 1", "1 + x*y"])
def test_one_cooled_face_of_a_varying_block_proves_it_positive_definite(diffusivity):
    def spectrum(cells):
        insulated = {"cells": cells, "low": {"flux": 0}, "high": {"flux": 0}}
        axes = {"x": insulated, "y": insulated, "z": insulated | {"high": {"transfer": 2}}}
        return build(axes, diffusivity=diffusivity)[0].system(DESIGN).spectrum

    large, exact = spectrum(64), spectrum(6).smallest
    assert large.positive_definite
    assert exact / 2 < large.smallest < 1.01 * exact
