"""Dye carried along a channel: dc/dt + velocity dc/dx = diffusivity d2c/dx2."""

import numpy as np

from bvqpco_hw import OdeProblem


def channel(cells, steps, dt, sensor_cell, sensor_level, reading):
    """Build the problem from the campaign file's options and tables."""
    # Finite volumes of unit width. Clean water flows in on the left and dye leaves on the right.
    upwind = np.eye(cells, k=-1) - np.eye(cells)
    gradient = np.diff(np.eye(cells), axis=0)
    mixing = -gradient.T @ gradient

    # An output is a weighted sum over (time level, cell). A sensor picks out one entry.
    sensors = {}
    for cell, level in zip(sensor_cell.astype(int), sensor_level.astype(int), strict=True):
        weights = np.zeros((steps, cells))
        weights[level, cell] = 1
        sensors[f"cell_{cell}_level_{level}"] = weights
    measured = dict(zip(sensors, reading.tolist(), strict=True))

    def misfit(outputs, design):
        # The constant makes a perfect fit cost 1, so that relative errors have a meaning.
        return 1 + sum((outputs[name] - value) ** 2 for name, value in measured.items())

    released = np.zeros(cells)
    released[1] = 10
    return OdeProblem(
        operator=[(lambda p: p["velocity"], upwind), (lambda p: p["diffusivity"], mixing)],
        initial=released,
        dt=dt,
        steps=steps,
        outputs=sensors,
        objective=misfit,
    )
