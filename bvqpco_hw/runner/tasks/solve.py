"""The task of `solve`."""

from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.files.matrices import Log
from bvqpco_hw.ledger.records import Design
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.runner.tasks.base import Task, Work

_VECTORS = ("rhs", "reference", "unknowns")


class Solve(Work):
    """One linear system, whose outputs are its unknowns."""

    @staticmethod
    def describe(system: LinearSystem) -> Task:
        """Write the task of solving a system."""

        def entries(matrix: Any) -> list[Any]:
            coo = sparse.coo_array(matrix)
            return [coo.data.tolist(), coo.row.tolist(), coo.col.tolist(), list(coo.shape)]

        vectors = {name: getattr(system, name).tolist() for name in _VECTORS}
        matrices = {name: entries(getattr(system, name)) for name in ("matrix", "outputs")}
        return {"command": "solve", **vectors, **matrices}

    def notices(self) -> list[str]:
        return Log.of(self.task).warnings

    def inputs(self) -> list[str]:
        return Log.of(self.task).inputs

    def pose(self, design: Design) -> tuple[LinearSystem, None]:
        matrix, outputs = (
            sparse.csr_array((values, (rows, columns)), shape=tuple(shape), dtype=float)
            for values, rows, columns, shape in (self.task["matrix"], self.task["outputs"])
        )
        rhs, reference, unknowns = (np.array(self.task[name]) for name in _VECTORS)
        return LinearSystem.of([(1.0, matrix)], rhs, outputs.toarray(), reference, unknowns), None
