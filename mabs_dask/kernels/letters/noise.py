"""What a step without a table asks of a likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.kernels.letters.beliefs import Beliefs, Believer
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.outliers import OutlierSums


@dataclass(frozen=True)
class Scored:
    beliefs: Beliefs
    score: np.ndarray  # (beliefs,): the log probability of the row, by way of each
    own: Any  # what the likelihood keeps for its sums
    stray: float = 0.0


class TileNoise(ABC):
    """One tile's cells under one likelihood. The methods are called in their order here."""

    far: np.ndarray  # (rows,): the log probability of each row as an outlier

    def __init__(self, believer: Believer, cells: Cells) -> None:
        self.believer, self.cells = believer, cells
        self.given = believer.given(cells)

    @abstractmethod
    def scored(self) -> list[Scored]:
        """Between them, every row has a belief."""

    @abstractmethod
    def working(self, part: Scored, posterior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(beliefs, M): working weights and slopes in the centre, times the posterior."""

    @abstractmethod
    def add(
        self,
        part: Scored,
        posterior: np.ndarray,
        working: np.ndarray,
        pull: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        """Sum what the noise's update needs, given the `variance` of the centres."""

    @abstractmethod
    def sums(self, outliers: OutlierSums, inside: np.ndarray, outside: np.ndarray) -> Any:
        """The last two are each row's weight as an ordinary row, and as an outlier."""
