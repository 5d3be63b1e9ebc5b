"""Campaigns small enough to run many times, and ways to compare their folders."""

import bvqpco_hw as api

DESIGN = {"l": 2.9, "alpha": 0.279}
READOUT_SHOTS = 10_000
# Three trials of one design, so that no model has to be fitted.
SMALL = {
    "search.initial": 1,
    "search.iterations": 0,
    "search.repeats": 3,
    "readout.shots": READOUT_SHOTS,
}


def run_queued(out="run", *, overrides=None, **options):
    options = {"device": "queue.toml", "yes": True, **options}
    return api.run("heat-small", out=out, overrides=SMALL | (overrides or {}), **options)


def as_flags(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
