import pytest

import bvqpco_hw as api
from tests.support.studies import write_springs

# One sweep fits a model and one simulates noise, so every source of randomness takes part.
MIXED = """
seeds = 2

[sweeps.search]
set.search = { initial = 3, iterations = 1, repeats = 1 }

[sweeps.error]
at = [{ k = 2.0 }, { k = 6.0 }]
repeat = 4
axes.device = ["lightning-shots", "aer-depolarizing"]
"""


@pytest.fixture(scope="session")
def mixed(tmp_path_factory):
    """A study's file, and its result on one worker."""
    folder = tmp_path_factory.mktemp("mixed")
    file = write_springs(folder, MIXED)
    return file, api.study(file, out=folder / "out", workers=1)
