"""What a step without a table asks of a likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.kernels.letters.posteriors import MeanField, Posteriors
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.outliers import OutlierSums


@dataclass(frozen=True)
class Scored:
    posteriors: Posteriors
    score: np.ndarray  # (posteriors,): the log probability of the row, by way of each
    own: Any  # what the likelihood keeps for its sums
    stray: float = 0.0


class TileNoise(ABC):
    """One tile's cells under one likelihood. The methods are called in their order here."""

    far: np.ndarray  # (rows,): the log probability of each row as an outlier

    def __init__(self, field: MeanField, cells: Cells) -> None:
        self.field, self.cells = field, cells
        self.given = field.given(cells)

    @abstractmethod
    def scored(self) -> list[Scored]:
        """Between them, every row has a posterior."""

    @abstractmethod
    def working(self, part: Scored, resp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(posteriors, M): working weights and slopes in the centre, times the posterior."""

    @abstractmethod
    def add(
        self,
        part: Scored,
        resp: np.ndarray,
        working: np.ndarray,
        pull: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        """Sum what the noise's update needs, given the `variance` of the centres."""

    @abstractmethod
    def sums(self, outliers: OutlierSums, inside: np.ndarray, outside: np.ndarray) -> Any:
        """The last two are each row's weight as an ordinary row, and as an outlier."""
