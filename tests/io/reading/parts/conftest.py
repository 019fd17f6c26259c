import pytest

from tests.io.reading.parts.calls import random_records, shrink_parts


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    shrink_parts(monkeypatch)


@pytest.fixture(scope="module")
def records():
    return random_records()
