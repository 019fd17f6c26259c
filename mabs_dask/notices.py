"""Warnings as records. Every layer may import this module."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from mabs_dask.errors import FitWarning, InputWarning


class Kind(StrEnum):
    """Gravest first."""

    NOT_IDENTIFIABLE = "Not identifiable"
    POOR_FIT = "Poor fit"
    NOT_CONVERGED = "Not converged"
    INPUT = "Check the input"
    OTHER = "Warning"  # a stored sentence of no kind that this version knows


@dataclass(frozen=True)
class Notice:
    kind: Kind
    facts: str  # what was seen, as the rest of a sentence that starts with the kind
    remedy: str = ""  # what to do, in whole sentences

    @property
    def text(self) -> str:
        return f"{self.facts}. {self.remedy}" if self.remedy else self.facts

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"

    @property
    def category(self) -> type[Warning]:
        return InputWarning if self.kind is Kind.INPUT else FitWarning


def stored_notices(sentences: Iterable[object]) -> list[Notice]:
    """Stores hold warnings as sentences, in every format. This alone reads them back."""
    notices = []
    for sentence in map(str, sentences):
        head, _, text = sentence.partition(": ")
        known = head in list(Kind)
        notices.append(Notice(Kind(head), text) if known else Notice(Kind.OTHER, sentence))
    return notices


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
