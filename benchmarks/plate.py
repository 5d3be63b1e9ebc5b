"""The error of the tutorial's plate on aer-fez with default settings, over designs and seeds."""

import json
from pathlib import Path

import numpy as np

import bvqpco_hw as bvqpco

TUTORIAL = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"
DESIGNS = [(2.78, 5.2), (1.0, 1.0), (4.0, 12.0)]
REPEATS = 10


def tutorial_campaign() -> dict:
    """Run the tutorial's cells until they have defined the campaign."""
    names: dict = {}
    for cell in json.loads(TUTORIAL.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code" and "campaign" not in names:
            exec("".join(cell["source"]), names)
    return names["campaign"]


def main() -> None:
    campaign = tutorial_campaign()
    print("| Thickness, airflow | Cost: mean error | Worst | Rise: mean error | Worst |")
    print("|---|---|---|---|---|")
    for seed, (thickness, airflow) in enumerate(DESIGNS):
        design = {"thickness": thickness, "airflow": airflow}
        found = bvqpco.evaluate(campaign, design, repeat=REPEATS, device="aer-fez", seed=seed)
        cost = found.evaluations[0].classical_cost
        rise = cost - campaign["problem"].cost([0.0], design)
        errors = np.array([trial.cost - cost for trial in found.evaluations])
        cells = [f"{errors.mean() / x:+.2%} | {abs(errors).max() / x:.2%}" for x in (cost, rise)]
        print(f"| {thickness:g}, {airflow:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
