"""SciPy's COBYLA, turned inside out so that a trial can stop between any two evaluations."""

import contextlib
import threading
import weakref
from queue import SimpleQueue

import numpy as np
from scipy.optimize import minimize

from bvqpco_hw.estimators.costs import Costs
from bvqpco_hw.vqls.training.optimizers import Optimizer


class _Abandoned(Exception):
    """Nobody will answer."""


class _Conversation:
    """A run of COBYLA on a thread of its own, which waits for each value."""

    def __init__(self, start: np.ndarray, radius: float) -> None:
        points: SimpleQueue[np.ndarray | None] = SimpleQueue()
        values: SimpleQueue[float | None] = SimpleQueue()

        def evaluate(point: np.ndarray) -> float:
            points.put(point.copy())
            if (value := values.get()) is None:
                raise _Abandoned
            return value

        def run() -> None:
            options = {"rhobeg": radius, "tol": 1e-10, "maxiter": 200_000}
            try:
                with contextlib.suppress(_Abandoned):
                    minimize(evaluate, start, method="COBYLA", options=options)
            finally:
                points.put(None)

        threading.Thread(target=run, daemon=True).start()
        weakref.finalize(self, values.put, None).atexit = False
        self._points, self._values = points, values
        self.point = points.get()

    def answer(self, value: float) -> None:
        self._values.put(value)
        self.point = self._points.get()


class Cobyla(Optimizer):
    """One evaluation a step. Resuming replays the stored values."""

    _conversation: _Conversation | None = None

    def _resume(self) -> _Conversation:
        if self._conversation is None:
            start = self._free(np.array(self.memory.setdefault("start", self.memory["angles"])))
            self._conversation = _Conversation(start, self._settings.step_size or 1.0)
            for checksum, value in self.memory.setdefault("trail", []):
                point = self._conversation.point
                if point is None or not np.isclose(_checksum(point), checksum, rtol=0, atol=1e-6):
                    # Another machine's rounding took another path: go on from the best point.
                    self.memory.update(start=self.memory["angles"], trail=[])
                    self._conversation = None
                    return self._resume()
                self._conversation.answer(value)
        return self._conversation

    def _angles_at(self, point: np.ndarray) -> np.ndarray:
        start = np.array(self.memory["start"])
        return self._tied(point) + (start - self._tied(self._free(start)))

    def rows(self) -> np.ndarray | None:
        point = self._resume().point
        return None if point is None else self._angles_at(point)[None]

    def _step(self, costs: Costs) -> np.ndarray:
        conversation, trail = self._resume(), self.memory["trail"]
        value, point = (
            float(costs.value(normalised=self._settings.is_ratio)[0][0]),
            conversation.point,
        )
        if point is None:
            return self.angles
        improved = all(value < earlier for _, earlier in trail)
        trail.append([_checksum(point), value])
        conversation.answer(value)
        return self._angles_at(point) if improved else self.angles


def _checksum(point: np.ndarray) -> float:
    return float(point @ np.sqrt(np.arange(1, point.size + 1)))
