"""Designs as points of a unit cube, where the model and all distances live."""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.problems.design.space import Categorical, Design, DesignSpace, Integer
from bvqpco_hw.problems.design.variables import Variable


class Cube:
    """One axis for each number, and one for each choice, so that choices have no order."""

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        widths = [len(v.choices) if isinstance(v, Categorical) else 1 for v in space.variables]
        self._edges = np.cumsum(widths)[:-1]
        self.numeric = np.repeat([not isinstance(v, Categorical) for v in space.variables], widths)
        """Which axes belong to numbers."""

    def encode(self, designs: Sequence[Design]) -> np.ndarray:
        """Give one row for each design. One that is out of bounds lies outside the cube."""
        blocks = [_locate(v, [design[v.name] for design in designs]) for v in self.space.variables]
        return np.column_stack(blocks)

    def decode(self, points: np.ndarray) -> list[Design]:
        """Give the design nearest to each row, feasible or not."""
        blocks = np.hsplit(points.clip(0, 1), self._edges)
        fractions = [
            (block.argmax(axis=1) + 0.5) / block.shape[1] if isinstance(v, Categorical) else block
            for v, block in zip(self.space.variables, blocks, strict=True)
        ]
        return [self.space.at(row) for row in np.column_stack(fractions)]


def _locate(variable: Variable, values: list) -> np.ndarray:
    if isinstance(variable, Categorical):
        return np.eye(len(variable.choices))[[variable.choices.index(value) for value in values]]
    if isinstance(variable, Integer):
        return (np.array(values) - variable.low + 0.5) / (variable.high - variable.low + 1)
    scale = np.log if variable.log else np.array
    low, high = scale([variable.low, variable.high])
    return (scale(values) - low) / (high - low)
