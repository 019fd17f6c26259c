"""Warnings as records. Every layer may import this module."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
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
    components: int = 0  # +1 or −1 where more or fewer of them may help too

    @property
    def text(self) -> str:
        advice = {1: "Or try more components.", -1: "Or use fewer components."}
        remedy = f"{self.remedy} {advice.get(self.components, '')}".strip()
        return f"{self.facts}. {remedy}" if remedy else self.facts

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"

    @property
    def category(self) -> type[Warning]:
        return InputWarning if self.kind is Kind.INPUT else FitWarning


def reconciled(notices: list[Notice], chosen: bool) -> list[Notice]:
    """Without advice on the number of components that contradicts other advice.

    More components do not help where the evidence has just `chosen` against them. Otherwise a poor
    fit comes first, since it can make any weights look doubtful.
    """
    dropped = 1 if chosen else -1 if any(notice.components > 0 for notice in notices) else 0
    return [replace(x, components=0) if x.components == dropped else x for x in notices]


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
