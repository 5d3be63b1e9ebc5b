import shutil
import sys

import pytest

import bvqpco_hw as api
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.studies.shipping import pack_modules, unpack_modules

NEEDED = {
    "rig/__init__.py": "",
    "rig/model.py": (
        "from bvqpco_hw import DesignProblem\n"
        "from .parts import beam\n"
        "problem = DesignProblem(matrix=[[2, 0], [0, 4]], rhs=[1, 1], outputs={'x': [0, 1]},\n"
        "    objective=lambda outputs, design: outputs['x'] * beam.SCALE + design['a'])\n"
    ),
    "rig/parts/beam.py": "import numpy\nfrom ..units import SCALE\n",
    "rig/units.py": "import rig_constants\nSCALE = rig_constants.TEN\n",
    "rig_constants.py": "TEN = 10\n",
}


def forget_modules():
    for name in [
        name for name in sys.modules if name.partition(".")[0] in ("rig", "rig_constants")
    ]:
        del sys.modules[name]


def test_a_package_travels_with_what_it_imports_and_nothing_else(tmp_path, request):
    request.addfinalizer(forget_modules)
    home = tmp_path / "home"
    campaign = 'problem = { kind = "python", object = "rig.model:problem" }\ndesign.a = [0, 1]'
    for name, text in (NEEDED | {"rig/private.py": "KEY = 1", "rig.toml": campaign}).items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    problem = api.load_campaign(home / "rig.toml").problem
    modules = pack_modules(problem)
    assert modules == NEEDED

    shutil.rmtree(home)
    forget_modules()
    with pytest.raises(api.InputError, match="cannot load"):
        build_problem(problem)
    with unpack_modules(problem, modules) as moved:
        assert classical_cost(build_problem(moved)[0], {"a": 0.5}) == pytest.approx(3)
