"""Warnings about an input, which its Dataset keeps. A trouble that files share is told once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mabs_dask.errors import InputWarning
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import short_names

if TYPE_CHECKING:
    import xarray as xr

# The arguments of `warn`.
Note = tuple[str, ...]


@dataclass
class _Notes:
    # Each note, and whether it has been told.
    told: dict[Note, bool] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)


_NOTES: ContextVar[_Notes | None] = ContextVar("notes", default=None)


def warn(trouble: str, *facts: str) -> None:
    """With `facts`, the trouble has a `{}` for each of them, and the first is a file's name."""
    if (notes := _NOTES.get()) is not None:
        notes.told.setdefault((trouble, *facts), False)
    else:
        with noting():
            warn(trouble, *facts)


@contextmanager
def holding() -> Iterator[dict[Note, bool]]:
    """Keep back what `warn` is given within, as a task must for whoever gets its result."""
    token = _NOTES.set(notes := _Notes())
    try:
        yield notes.told
    finally:
        _NOTES.reset(token)


@contextmanager
def noting() -> Iterator[None]:
    """Gather what `warn` is given within, and tell it at the end, if not before."""
    token = _NOTES.set(_NOTES.get() or _Notes())
    try:
        yield
    finally:
        try:
            tell_notes()
        finally:
            _NOTES.reset(token)


def tell_notes() -> list[str]:
    """Warn of what has gathered, and return all that has been said.

    A trouble is described for the first file that has it, and the others are only named.
    """
    notes = _NOTES.get() or _Notes()
    troubles: dict[str, dict[str, list[str]]] = {}
    for trouble, *facts in [note for note, told in notes.told.items() if not told]:
        file, sentence = (facts[0], trouble.format(*facts)) if facts else ("", trouble)
        troubles.setdefault(trouble, {}).setdefault(file, []).append(sentence)
    notes.told = dict.fromkeys(notes.told, True)
    for by_file in troubles.values():
        first, *others = by_file
        if others:
            by_file[first][-1] += f". Likewise {listing(short_names(list(by_file))[1:], 3)}"
        for sentence in by_file[first]:
            notes.sentences.append(sentence)
            warnings.warn(sentence, InputWarning, stacklevel=2)
    return notes.sentences


def with_notes(data: "xr.Dataset") -> "xr.Dataset":
    said = list(dict.fromkeys([*data.attrs.get("warnings", []), *tell_notes()]))
    return data.assign_attrs(warnings=said) if said else data
