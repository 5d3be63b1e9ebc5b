"""Short campaigns in `folder`/run, on the device in `folder`/device.toml."""

import bvqpco_hw

TWO_TRIALS = {"search.initial": 2, "search.iterations": 0, "readout.shots": 12_000}


def plan(folder, settings=()):
    overrides = TWO_TRIALS | dict(settings)
    return bvqpco_hw.plan("heat-small", device=folder / "device.toml", overrides=overrides)


def start(folder, settings=(), *, out="run", yes=True, **options):
    options |= {"device": folder / "device.toml", "overrides": TWO_TRIALS | dict(settings)}
    return bvqpco_hw.run("heat-small", out=folder / out, yes=yes, **options)


def resume(folder, overrides=None, **options):
    return bvqpco_hw.resume(folder / "run", overrides=overrides, **options)


def assert_right(status):
    assert status.state == "finished", status.message
    assert status.trials
    for trial in status.trials:
        assert trial.resolved and abs(trial.cost - trial.classical_cost) < 5 * trial.sem
