"""Rows of a table as arrays of numbers or labels, with errors that name the line and the column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import MAX_COUNT
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.tables import cells


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table; `cells` is a (rows, columns) array of strings."""

    file: File
    names: Sequence[str]
    lines: np.ndarray
    cells: np.ndarray
    decimal: str | None = None

    def error(self, row: int, column: int, cause: str) -> InputError:
        cell = self.cells[row, column].strip()
        shown = cell if len(cell) <= 40 else f"{cell[:37]}..."
        name = repr(self.names[column][:40]) if self.names[column] else column + 1
        return self.file.error(f"{shown!r} in column {name} {cause}", self.lines[row])

    def refuse(self, wrong: np.ndarray, columns: Sequence[int], cause: str) -> None:
        """Raise for the first cell marked in `wrong`, which is (rows, len(columns))."""
        if wrong.any():
            row, column = np.argwhere(wrong.reshape(len(self.cells), -1))[0]
            raise self.error(row, columns[column], cause)

    def labels(self, column: int) -> np.ndarray:
        return cells.labels(self.cells[:, column])

    def numbers(self, columns: Sequence[int], percent: bool = False) -> np.ndarray:
        """Finite float64 values, NaN where missing. With `percent`, 48 means 48%."""
        texts = self.cells[:, columns]
        values = self._plain_numbers(texts)
        signed = np.zeros(texts.shape, bool)
        if values is None:
            values, signed = self._spelled_numbers(texts, columns)
        self.refuse(np.isinf(values), columns, "is infinite; write NA for an unknown value")
        if percent:
            return np.where(signed, values, values / 100)
        if signed.any():
            cause = "has no % sign, unlike other cells; pass --percent if all are percentages"
            self.refuse(~signed & (values > 1), columns, cause)
        return values

    def counts(self, columns: Sequence[int], limit: int = MAX_COUNT) -> np.ndarray:
        """Whole numbers from 0 to `limit` as float64, NaN where missing."""
        values = self.numbers(columns)
        self.refuse(values < 0, columns, "is negative")
        self.refuse(values % 1 > 0, columns, "is not a whole number")
        self.refuse(values > limit, columns, f"is above the limit of {limit:,}")
        return values

    def positions(self, column: int) -> np.ndarray:
        values = self.counts([column], limit=2**53)
        self.refuse(np.isnan(values), [column], "is no position")
        return values[:, 0].astype(np.int64)

    def _plain_numbers(self, texts: np.ndarray) -> np.ndarray | None:
        """The quick way, for numbers as Python spells them and the usual missing values."""
        if self.decimal == "," or "_" in "".join(texts.ravel().tolist()):
            return None
        try:
            return texts.astype(np.float64, order="C")
        except ValueError:
            missing = pd.Series(texts.ravel(), dtype=object).isin(["", "NA", ".", "-"]).to_numpy()
        try:
            return np.where(missing.reshape(texts.shape), "nan", texts).astype(
                np.float64, order="C"
            )
        except ValueError:
            return None

    def _spelled_numbers(
        self, texts: np.ndarray, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them carry a percent sign."""
        flat = texts.ravel().tolist()
        values = dict.fromkeys(flat, 0.0)
        for text in values:
            try:
                values[text] = cells.number(text, self.decimal)
            except ValueError as error:
                cause = "is not a number; write NA for an unknown value"
                if isinstance(error, cells.AmbiguousNumber):
                    cause = "may have a decimal or a thousands comma; pass --decimal ',' or '.'"
                row, column = divmod(flat.index(text), len(columns))
                raise self.error(row, columns[column], cause) from None
        signed = {text for text in values if cells.is_percent(text)}
        return (
            np.array([values[text] for text in flat]).reshape(texts.shape),
            np.array([text in signed for text in flat]).reshape(texts.shape),
        )
