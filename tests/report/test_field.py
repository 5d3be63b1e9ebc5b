import numpy as np
import pytest
from matplotlib.figure import Figure

import bvqpco_hw as api
from bvqpco_hw.problems import large_solvers
from bvqpco_hw.report.figures.field import cut_plane
from bvqpco_hw.report.results import Results
from tests.support.pde import DESIGN, campaign

SPOT = "sin(pi*x) * sin(pi*y/2) * exp(-20 * (z - 0.3)^2)"


def plane_of(folder, axes, **keys):
    api.evaluate(campaign(axes, **keys), DESIGN, out=folder)
    results = Results.load(folder)
    return cut_plane(results, results.trial())


def test_a_large_field_is_cut_through_its_peak_with_or_without_a_check(tmp_path, monkeypatch):
    axes = {"x": {"cells": 32}, "y": {"cells": 16, "length": 2}, "z": {"cells": 16}}
    plane = plane_of(tmp_path, axes, source=SPOT, outputs={"mean": {"weight": SPOT}})
    y, x = plane.axes.values()
    assert plane.held == {"z": pytest.approx(0.33, abs=0.05)}
    shape = np.outer(np.sin(np.pi * y / 2), np.sin(np.pi * x))
    assert plane.classical == pytest.approx(shape * plane.classical.max() / shape.max())
    assert plane.found == pytest.approx(plane.classical, abs=0.05 * plane.classical.max())

    monkeypatch.setattr(large_solvers.LargeSolver, "solve", lambda self, source: None)
    ax = api.plot_solution(tmp_path, Figure().add_subplot())
    assert "classical" not in ax.get_legend_handles_labels()[1]
    assert ax.lines[1].get_ydata() == pytest.approx(plane.found[0])


def test_a_padded_line_in_time_is_drawn_against_time(tmp_path):
    plane = plane_of(tmp_path, {"x": {"cells": 3}}, dt=0.1, steps=3, initial="x")
    assert plane.axes["time"] == pytest.approx([0, 0.1, 0.2])
    assert plane.found[0] == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=1e-3)
    assert plane.found == pytest.approx(plane.classical, abs=1e-3)
    written = api.write_report(tmp_path)
    assert any("field" in str(figure) for figure in written.figures)
