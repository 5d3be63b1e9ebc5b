import pytest

from bvqpco_hw import InputError
from tests.support.pde import box, build

INSULATED = {"low": {"flux": 0}, "high": {"flux": 1}}
IN_TIME = {"dt": 0.01, "steps": 4, "initial": 1}


@pytest.mark.parametrize(
    ("axes", "keys", "message"),
    [
        ({"x": {"cells": 4} | INSULATED}, {}, "only flux or periodic ends and no decay"),
        (
            {n: {"cells": 100, "periodic": True} for n in "xyz"},
            {"velocity": {"x": 1}},
            "nothing sets the level",
        ),
        (box(4), {"diffusivity": 0}, "a diffusivity or a transfer that is zero"),
        (
            box(32),
            {"source": "2 * sin(x*y)"},
            r"'sin\(x\*y\)' in source is not a sum of products.*has 32768",
        ),
        (box(32), {"diffusivity": "2 if x*x + y*y < 0.2 else 1"}, "in diffusivity is not a sum"),
        (box(4), {"diffusivity": "x + y - 1"}, "diffusivity must not be negative"),
        (
            {"x": {"cells": 4, "high": {"transfer": -1}}},
            {},
            "axes.x.high.transfer must not be negative",
        ),
        ({"x": {"cells": 4, "length": "-k"}}, {}, "axes.x.length must be positive"),
        ({"x": {"cells": 10**12}}, {}, "the limit is 4096"),
        (box(4096, "uvwxyz"), {}, "72 qubits, and the limit is 60"),
        (box(2, "tuvwxyz"), {}, "1 to 6 axes"),
        (box(4, "xk"), {}, "'k' has two meanings"),
        (box(4), {"source": "time"}, "source: .*'time' is unknown"),
        (box(4), {"velocity": {"xx": 1}}, "velocity: 'xx' is not an axis. Did you mean 'x'"),
        (box(4), {"diffusivity": {"x": 1, "y": 1}}, "nothing for the axis 'z'"),
        (box(4, "x"), {"outputs": {"mean": {"at": {"x": 2}}}}, "outside the box"),
        ({"x": {"cells": 4, "low": {"value": 0, "flux": 0}}}, {}, "exactly one of"),
        ({"x": {"cells": 4, "periodic": True} | INSULATED}, {}, "periodic axis has no ends"),
        (box(4), {"dt": 0.1, "steps": 4}, "'initial' is missing"),
        (box(8, "xy"), IN_TIME | {"scheme": "explicit"}, "unstable .* Set dt below 0.0039"),
    ],
)
def test_bad_input_is_refused_in_the_equations_terms(axes, keys, message):
    with pytest.raises(InputError, match=message):
        build(axes, **keys)


@pytest.mark.parametrize(("cells", "warned"), [(16, True), (50, False)])
def test_cells_too_coarse_for_the_velocity_are_warned_of(cells, warned):
    problem, space = build(box(cells, "xy"), diffusivity="k / 100", velocity={"y": 1, "x": "0"})
    notices = problem.notices(space)
    assert len(notices) == warned
    assert all(
        "along 'y'" in own and "at k=1" in own and "least 50 cells" in own for own in notices
    )
