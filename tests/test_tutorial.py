"""The tutorial, run top to bottom in a kernel as a reader would."""

import os
import re
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "examples" / "tutorial.ipynb"


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What each cell showed, by its code."""
    notebook, folder = nbformat.read(TUTORIAL, 4), tmp_path_factory.mktemp("tutorial")
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT), environment["PYTHONPATH"]])
    environment["IPYTHONDIR"] = str(folder / "ipython")
    # The kernel is reached through files, whose names must be short.
    with tempfile.TemporaryDirectory() as sockets:
        manager = AsyncKernelManager(transport="ipc", connection_file=f"{sockets}/kernel.json")
        client = NotebookClient(notebook, manager, timeout=900, startup_timeout=300)
        client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
    return {cell.source: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def shown(outputs, code, kind):
    (cell,) = (found for source, found in outputs.items() if code in source)
    return "".join(output.get("data", output).get(kind, "") for output in cell)


def test_it_is_stored_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(TUTORIAL, 4).cells)


def test_the_plate_errs_by_at_most_two_percent_on_a_noisy_device(outputs):
    cost, rise, sem = map(float, re.findall(r"(\S+)%", shown(outputs, "true_rise =", "text")))
    assert 0 < abs(cost) <= 2
    assert abs(rise) <= 2 + sem and sem < 1


def test_results_are_tables_and_the_search_has_a_bar(outputs):
    assert "two_qubit_gates</th>" in shown(outputs, "bvqpco.plan(", "text/html")
    search = shown(outputs, "bvqpco.run(", "text/html")
    assert '<progress value="8" max="8">' in search and "<th>sem</th>" in search
    assert shown(outputs, "plot_landscape", "image/png")


def test_no_cell_prints_a_warning(outputs):
    assert [
        out.text for cell in outputs.values() for out in cell if out.get("name") == "stderr"
    ] == []
