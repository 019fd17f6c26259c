"""The cells of a table of genotypes: numbers, calls such as 0/1, or bases."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import BASES
from mabs_dask.io.reading.known.panel import Holds
from mabs_dask.io.reading.tables import cells
from mabs_dask.io.reading.vcf.records import MISSING, PADDING

_NO_CALL = re.compile(r"[N?.-]([/|]?[N?.-])*(:.*)?", re.IGNORECASE)
# What follows a colon is the rest of a VCF's cell.
_CALL = re.compile(r"((?:\d{1,3}|\.)(?:[/|](?:\d{1,3}|\.))*)(?::.*)?")
_BASES = re.compile(r"[ACGTN.*-]+(?:[/|][ACGTN.*-]+)*")
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_EXPECTED = {Holds.NUMBERS: "number", Holds.CALLS: "call such as 0/1", Holds.BASES: "base"}


def is_blank(cell: str) -> bool:
    return cells.is_missing(cell) or _NO_CALL.fullmatch(cell.strip()) is not None


def spelling_of(column: Sequence[str]) -> Holds | None:
    """What most of these cells hold, none of which is blank. None is for other text."""
    distinct = pd.Series(column, dtype=object).value_counts()
    for holds in Holds:
        fitting = [cell for cell in distinct.index if _parsed(cell, holds, ".") is not None]
        calls = any(_CALL.fullmatch(cell) and re.search("[/|]", cell) for cell in distinct.index)
        if 2 * distinct[fitting].sum() > len(column) and not (holds is Holds.NUMBERS and calls):
            return holds
    return None


def decode(
    texts: np.ndarray,
    holds: Holds,
    decimal: str | None,
    error: Callable[[int, int, str], InputError],
) -> np.ndarray:
    """Numbers as (rows, columns), and else alleles as (rows, columns, ploidy).

    A table has few distinct cells, and each is parsed once.
    """
    codes, distinct = pd.factorize(texts.ravel())
    parsed = []
    for code, cell in enumerate([*map(str, distinct), ""]):  # pandas gives NaN the code -1
        if (found := _parsed(cell, holds, decimal)) is None:
            row, column = divmod(int(np.argmax(codes == code)), texts.shape[1])
            raise error(row, column, f"is no {_EXPECTED[holds]}; write NA for an unknown genotype")
        parsed.append(found)
    codes = codes.reshape(texts.shape)
    if holds is Holds.NUMBERS:
        return np.array(parsed, np.float32)[codes, 0]
    ploidy = max(map(len, parsed))
    return np.array([each + [PADDING] * (ploidy - len(each)) for each in parsed], np.int16)[codes]


def _parsed(cell: str, holds: Holds, decimal: str | None) -> list[float] | None:
    cell = cell.strip()
    if is_blank(cell):
        return [np.nan if holds is Holds.NUMBERS else MISSING]
    if holds is Holds.CALLS:
        found = _CALL.fullmatch(cell)
        return found and [MISSING if x == "." else int(x) for x in re.split("[/|]", found[1])]
    if holds is Holds.BASES:
        cell = _IUPAC.get(cell.upper(), cell.upper())
        if not _BASES.fullmatch(cell):
            return None
        # Two letters are two copies. A longer allele is no base that could be counted.
        copies = list(cell) if len(cell) == len("AT") else re.split("[/|]", cell)
        return [BASES.index(x) if x in set(BASES) else MISSING for x in copies]
    try:
        return [_TRUTHS[cell.lower()] if cell.lower() in _TRUTHS else cells.number(cell, decimal)]
    except ValueError:
        return None
