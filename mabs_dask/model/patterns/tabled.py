"""What pattern sets share that have a line and a frequency for each pattern."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mabs_dask.model.mixture import Census, Leap, PatternSet
from mabs_dask.model.sums import Labels


class Tabled(PatternSet):
    """A row's label is its line of the table, and counts are by line."""

    log_frequency: np.ndarray

    @property
    @abstractmethod
    def table(self) -> np.ndarray:
        """(K, m): each pattern's letters, as indices into the alphabet."""

    @property
    def strangers(self) -> np.ndarray:
        """(groups, M): the mean values of the table's last lines, where no weights set them. Their
        rows are set aside, and do not pull the fit."""
        return np.empty((0, 0))

    @property
    def size(self) -> int:
        return len(self.log_frequency)

    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        logs = leap(first.log_frequency, second.log_frequency, self.log_frequency)
        return self.tilted(logs - self.log_frequency)

    def tilted(self, change: np.ndarray) -> Self:
        """With this added to the log frequencies, which still sum to 1."""
        logs = self.log_frequency + change
        record: Any = self
        tilted: Self = replace(record, log_frequency=logs - np.log(np.exp(logs).sum()))
        return tilted

    def spelled(self, alphabet: np.ndarray, labels: Labels) -> np.ndarray:
        return alphabet[self.table].take(labels.pattern, axis=0)

    def census(self, counts: np.ndarray) -> Census:
        return Census(self.table, counts)
