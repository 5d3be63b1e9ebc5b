"""Two springs in a row under a unit load, whose answers are known in closed form."""

import bvqpco_hw as api


def joint(design):
    return 1 / design["k1"]


def tip(design):
    return 1 / design["k1"] + 1 / design["k2"]


def springs(constraints=(), *, objective="k1 + 2 * k2 + 20 * tip", **search):
    """With the default objective, the least cost is at k1 = sqrt(20) and k2 = sqrt(10)."""
    return {
        "problem": {
            "kind": "linear",
            "matrix": [
                {"values": [[1, 0], [0, 0]], "coefficient": "k1"},
                {"values": [[1, -1], [-1, 1]], "coefficient": "k2"},
            ],
            "rhs": [0, 1],
            "outputs": {"joint": [1, 0], "tip": [0, 1]},
            **({"objective": objective} if objective else {}),
        },
        "design": {"k1": [1.0, 6.0], "k2": [1.0, 6.0], "constraints": list(constraints)},
        "search": {"initial": 8, "iterations": 0} | search,
    }


class Killed(BaseException):
    """Ends a run as a signal would, with nothing stored on the way out."""


def run_until_killed(campaign, out, *, done, **options):
    """Begin a run, and kill it with a job recorded, once `done` trials have ended."""

    def kill(progress):
        if progress.done >= done and progress.activity.startswith("measuring"):
            raise Killed

    try:
        api.run(campaign, out=out, progress=kill, **options)
    except Killed:
        return api.status(out)
    raise AssertionError("The run ended first.")
