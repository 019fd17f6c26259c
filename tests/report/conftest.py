"""Figures take nearly all of a page's time, so a test has only those that it checks."""

import pytest

import mabs_dask as mabs
from mabs_dask.report import page
from tests.report.pages import Page


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(page, "_picture", lambda draw: "")


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are made, and so read the result, but are not laid out or turned into SVG."""
    monkeypatch.setattr(page, "_picture", lambda draw: draw() and "")


@pytest.fixture
def render_only(monkeypatch):
    """Leave out all figures but those of the functions `plot_NAME`."""
    picture = page._picture

    def choose(*names):
        wanted = {f"plot_{name}" for name in names}
        monkeypatch.setattr(
            page, "_picture", lambda draw: picture(draw) if draw.func.__name__ in wanted else ""
        )

    return choose


@pytest.fixture
def words_of(tmp_path, undrawn):
    return lambda result: Page(mabs.write_report(result, tmp_path / "words.html", overwrite=True))
