import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw import InputError
from bvqpco_hw.problems import spectrum
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.model import DesignFailed
from tests.support.kronecker import CASES, PLANE, VARIABLE, diffusion, problem, wave


@pytest.mark.parametrize("name", CASES)
def test_bounds_from_the_axes_alone_hold_and_are_near(name, monkeypatch):
    monkeypatch.setattr(spectrum, "MAX_UNKNOWNS", 1)
    system = problem(*CASES[name]).system({})
    dense, found = system.matrix.toarray(), system.spectrum
    largest, *_, smallest = np.linalg.svd(dense, compute_uv=False)
    assert len(system.operator.terms) == len(CASES[name][1])
    assert smallest / 3 < found.smallest <= smallest * (1 + 1e-12)
    assert largest * (1 - 1e-12) <= found.largest <= found.norm_bound < 3 * largest
    assert found.positive_definite == found.symmetric == np.allclose(dense, dense.T)
    assert found.exact == (name == "laplacian")


@pytest.mark.parametrize("shift", [0.0, -60.0])
def test_padding_keeps_the_solution_and_the_singular_values_range(shift):
    matrix = [*VARIABLE, (lambda p: p["shift"], {})]
    own = problem(PLANE, matrix, rhs=[(2.0, {"x": lambda p: wave(6)})])
    dense = shift * np.eye(30) + sum(
        w * sparse.kron(f.get("x", np.eye(6)), f.get("y", np.eye(5))).toarray() for w, f in VARIABLE
    )
    system, values = own.system({"shift": shift}), np.linalg.svd(dense, compute_uv=False)
    expected = np.linalg.solve(dense, 2 * np.repeat(wave(6), 5)).sum()
    assert classical_cost(own, {"shift": shift}) == pytest.approx(expected)
    assert system.matrix[system.unknowns][:, system.unknowns].toarray() == pytest.approx(dense)
    assert (system.spectrum.smallest, system.spectrum.largest) == pytest.approx(values[[-1, 0]])
    assert system.spectrum.positive_definite == (shift == 0)


def test_a_vast_grid_has_its_spectrum_and_is_never_written_out():
    axes = dict.fromkeys("vwxyz", 4096)
    system = problem(axes, [(1.0, {name: diffusion(4096)}) for name in axes]).system({})
    lowest = 5 * (2 * 4096 * np.sin(np.pi / 2 / 4097)) ** 2
    assert (system.qubits, system.spectrum.positive_definite) == (60, True)
    assert system.spectrum.smallest == pytest.approx(lowest, rel=1e-6)
    for name in ("matrix", "parts", "rhs", "outputs", "reference", "unknowns"):
        with pytest.raises(InputError, match="at most 12 qubits, but this problem has 60"):
            getattr(system, name)


@pytest.mark.parametrize("cells", [4, 100, 512])
@pytest.mark.parametrize("varying", [False, True])
def test_a_singular_matrix_is_found_at_any_size(cells, varying):
    across = {"y": np.diag(2 + wave(cells))} if varying else {}
    insulated = diffusion(cells, ends=0.0)
    matrix = [(1.0, {"x": insulated} | across), (1.0, {"y": insulated})]
    with pytest.raises(DesignFailed, match="singular"):
        problem({"x": cells, "y": cells}, matrix).system({})


@pytest.mark.parametrize(
    ("axes", "matrix", "message"),
    [
        ({"x": 10**9}, [], "the limit is 4096"),
        (dict.fromkeys("abcdef", 2048), [], "need 66 qubits, and the limit is 60"),
        ({"x": 2.5}, [], "whole length"),
        ({"x": 2}, np.eye(2), "list of .coefficient, factors by axis. pairs"),
        ({"x": 2}, [(1.0, {"xx": np.eye(2)})], "Did you mean 'x'"),
        ({"x": 2}, [(1.0, {"x": np.eye(3)})], "on 'x' in the matrix has 3 rows, but needs 2"),
        ({"x": 2}, [(1.0, {})] * 257, "the limit is 256"),
    ],
)
def test_bad_input_is_refused_with_its_cause(axes, matrix, message):
    with pytest.raises(InputError, match=message):
        problem(axes, matrix)
