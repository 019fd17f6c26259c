import pytest

from mabs_dask.io.reading import blocks
from mabs_dask.io.reading.parts import ranges, split
from mabs_dask.io.reading.vcf import index, opening
from tests.io.reading.parts.calls import random_records


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """So that a file of 600 records has many parts, batches, chunks and ranges."""
    monkeypatch.setattr(split, "PART_BYTES", 3000)
    monkeypatch.setattr(opening, "_BATCH_BYTES", 4000)
    monkeypatch.setattr(index, "_NEAR_BYTES", 0)
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 600)
    monkeypatch.setattr(ranges, "RANGE_CELLS", 4000)
    monkeypatch.setattr(ranges, "_FEWEST_ROWS", 20)


@pytest.fixture(scope="module")
def records():
    return random_records()
