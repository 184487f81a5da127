"""Learning the square root of a label that cannot be negative.

Slow roads vary more than fast ones. On the root scale they vary more nearly alike, as kriging
assumes.
"""

from dataclasses import replace

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.models.learning.task import Task, Trainer


class RootLearner:
    """Another learner, on the root scale if the task has a floor. It answers on the task's own."""

    def __init__(self, train: Trainer, task: Task) -> None:
        self._mean, self._unit = 0.0, 1.0
        if task.floor is not None:
            roots = _roots(task.values, task.floor)
            self._mean, self._unit = float(np.nanmean(roots)), float(np.nanstd(roots)) + 1e-9
        self._learner = train(self._rooted(task))
        self.errors = self._learner.errors

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge."""
        centre, scale = self._learner.predict(self._rooted(task))
        if task.floor is None:
            return centre, scale
        square, variance = (self._mean + self._unit * centre) ** 2, (self._unit * scale) ** 2
        # The mean and deviation of a normal variable's square.
        return task.floor + square + variance, np.sqrt(4 * square * variance + 2 * variance**2)

    def _rooted(self, task: Task) -> Task:
        if task.floor is None:
            return task
        roots = _roots(task.values, task.floor)
        return replace(task, values=(roots - self._mean) / self._unit, floor=None)


def _roots(values: Floats, floor: float) -> Floats:
    return np.sqrt(np.maximum(values - floor, 0))
