"""Runs of several rounds on the IBM stand-in, which fit no model and so take little time."""

import bvqpco_hw

# A small snapshot is quicker to plan on.
ONE_ROUND = {"search.initial": 1, "search.iterations": 0, "profile.fake_backend": "lagos"}
FIVE_ROUNDS = ONE_ROUND | {"readout.shots": 30_000, "vqls.refinements": 4}
"""Five jobs of 12.5 seconds by IBM's formula, one after another."""


def plan(settings):
    return bvqpco_hw.plan("heat-small", device="ibm", overrides=settings)


def run(folder, settings, yes=True, **options):
    return bvqpco_hw.run(
        "heat-small", out=folder, device="ibm", overrides=settings, yes=yes, **options
    )


def as_flags(settings):
    return ["heat-small", "--device=ibm", *(f"--set={key}={own}" for key, own in settings.items())]
