import os
import subprocess
import sys

from matplotlib import pyplot

from tests.support import leftovers


def test_figures_variables_and_the_working_directory_are_put_back(tmp_path):
    before = dict(os.environ), os.path.realpath(".")
    with leftovers.state_restored():
        pyplot.figure()
        os.environ["LEFT_BEHIND"] = os.environ["MPLBACKEND"] = "svg"
        os.chdir(tmp_path)
    assert (dict(os.environ), os.path.realpath(".")) == before
    assert not pyplot.get_fignums()


def test_a_process_that_outlives_its_test_is_named_and_killed():
    with leftovers.processes_ended(patience=0) as survivors:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    assert len(survivors) == 1 and "sleep(60)" in survivors[0]
    assert child.wait(10) < 0
