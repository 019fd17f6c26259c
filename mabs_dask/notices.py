"""Warnings as records. Every layer may import this module."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from mabs_dask.errors import FitWarning, InputWarning

MOST_NOTICES = 5
# Like warnings end in so many equal words, and a joined one gives the facts of so many.
_LAST_WORDS, _JOINED = 6, 4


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


def likeness(text: str) -> str:
    """Equal for warnings that differ only in the names and numbers before their last words."""
    return " ".join(re.sub(r"[\d.,]+", "", text).split()[-_LAST_WORDS:])


def for_the_user(notices: Iterable[Notice], unsuited: Collection[str] = ()) -> list[Notice]:
    """A few, with like ones joined and the gravest first. Sentences of a remedy are left out if
    they name anything `unsuited`: a setting that is in force, or a matter of another job."""
    groups: dict[tuple[Kind, str], list[Notice]] = {}
    for notice in sorted(notices, key=lambda x: list(Kind).index(x.kind)):
        sentences = re.split(r"(?<=\.) ", notice.remedy)
        remedy = " ".join(x for x in sentences if not any(word in x for word in unsuited))
        like = groups.setdefault((notice.kind, likeness(notice.remedy or notice.facts)), [])
        like.append(replace(notice, remedy=remedy))
    joined = [_joined(like) for like in groups.values()]
    while len(joined) > MOST_NOTICES:  # there are no more kinds than that
        last = max(i for i in range(1, len(joined)) if joined[i].kind is joined[i - 1].kind)
        first, second = joined[last - 1 : last + 1]
        also = f"{first.text.rstrip('.')}. Also, {second.text}"
        joined[last - 1 : last + 1] = [Notice(first.kind, also)]
    return joined


def _joined(like: list[Notice]) -> Notice:
    facts = list(dict.fromkeys(x.facts for x in like))
    if len(facts) == 1:
        return like[0]
    shown = _JOINED if like[0].remedy else 1  # without one apart, each would repeat its advice
    more = f" (and {len(facts) - shown:,} more like this)" * (len(facts) > shown)
    return replace(like[0], facts="; ".join(x.rstrip(".") for x in facts[:shown]) + more)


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
