"""Which columns of numbers are samples, by their names and by their values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.notes import Note
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.columns import named_in
from mabs_dask.io.reading.tables.table import Table

# Among fractions, these stand for a cell that is unobserved.
UNOBSERVED = (-1, -9, -99, -999, -9999)
# Fewer values than this show no scale.
_LEAST_VALUES = 3
# Noise and rounding can take a fraction this far beyond 0 or 1.
_OVERSHOOT = 0.25
# Samples of general values differ in size by less than this.
_SPREAD = 5
# Except that counts, or a normal sample's percentages, can be smaller by up to this.
_WIDEST_SPREAD = 1000
# An annotation seldom follows a sample as closely as this.
_CORRELATED = 0.8
# Of measurements with one decimal, a tenth are whole by chance.
_MOSTLY = 0.8


@dataclass
class Verdict:
    """The samples, and what to warn of if the table is read so."""

    samples: list[int]
    doubts: list[Note] = field(default_factory=list)


def choose_samples(table: Table, numeric: Sequence[int], options: Options) -> Verdict:
    """Columns that --samples names are samples, and it settles all that are in doubt."""
    stated = named_in(table, options.samples) & set(numeric)
    judge = _Judge(table, options, stated, Verdict(list(numeric)))
    judge.set_aside(annotations(table, numeric, unless_all=True))
    if not options.transpose:
        judge.set_aside([c for c in judge.verdict.samples if is_serial(table.values(c))])
    judge.by_scale()
    judge.by_spelling()
    return judge.verdict


def annotations(table: Table, numeric: Sequence[int], unless_all: bool = False) -> list[int]:
    """The columns whose names say so. With `unless_all`, enough is spared to leave samples."""
    marks = {
        column: mark
        for column in numeric
        if (mark := vocabulary.annotation(table.names[column]))
        and (not mark.if_whole or is_whole(table.values(column)))
    }
    sizes = Counter(mark.word for mark in marks.values())
    # Several clones or groups may be samples, which their values will show.
    marked = [c for c, mark in marks.items() if not mark.if_whole or sizes[mark.word] == 1]
    if not unless_all or not marked:
        return marked
    # Samples of general values are named for what they measure: S1_log2, S2_log2.
    others = set(numeric) - set(marked)
    word, size = sizes.most_common(1)[0]
    if others and (size <= len(others) or any(are_fractions(table.values(c)) for c in others)):
        return marked
    if len(sizes) > 1 and sizes.most_common(2)[1][1] == size:
        refuse(table, marked, "may each be a sample or an annotation")
    return [column for column in marked if marks[column].word != word]


def is_whole(values: np.ndarray) -> bool:
    return not (values % 1).any()


def is_serial(values: np.ndarray) -> bool:
    return len(values) > _LEAST_VALUES and values[0] in (0, 1) and (np.diff(values) == 1).all()


def are_fractions(values: np.ndarray, top: float = 1) -> bool:
    """Whether they lie from 0 to `top`, and are not all whole."""
    values = _observed(values)
    return bool(((values >= 0) & (values <= top)).all()) and not is_whole(values)


def refuse(table: Table, columns: Sequence[int], doubt: str) -> NoReturn:
    raise table.file.error(
        f"the columns {listing(map(table.title, columns), 12)} {doubt}; name the samples in "
        "--samples, or the others in --labels"
    )


def _observed(values: np.ndarray) -> np.ndarray:
    return values[~np.isin(values, UNOBSERVED)] if (values < 0).any() else values


def _follows(one: np.ndarray, other: np.ndarray) -> bool:
    """Mixtures of the same sources rise and fall together."""
    if len(one) != len(other) or not (np.ptp(one) and np.ptp(other)):
        return False
    return bool(np.corrcoef(one, other)[0, 1] > _CORRELATED)


@dataclass(frozen=True)
class _Judge:
    table: Table
    options: Options
    stated: set[int]
    verdict: Verdict

    def set_aside(self, columns: Sequence[int], reason: str = "") -> None:
        """Unless nothing would be left. A reason is for a warning."""
        aside = set(columns) - self.stated
        if not aside or len(aside) == len(self.verdict.samples):
            return
        self.verdict.samples = [c for c in self.verdict.samples if c not in aside]
        if reason and not self.stated:
            names = listing(map(self.table.title, sorted(aside)), 12)
            advice = "" if self.options.samples else "; --samples can name them as samples"
            self.verdict.doubts.append((f"read as labels, {reason}: {{}}{advice}", names))

    def doubt(self, columns: Sequence[int], doubt: str) -> None:
        if not self.stated:
            refuse(self.table, columns, doubt)
        self.set_aside(columns)

    def by_scale(self) -> None:
        values = {c: self.table.values(c) for c in self.verdict.samples}
        values = {c: each for c, each in values.items() if len(each) >= _LEAST_VALUES}
        # A sample of one pure strain, or of no tumour, suits any scale.
        ends = {0, 1, 100 if self.options.percent else 1, *UNOBSERVED}
        pure = [c for c, each in values.items() if ends.issuperset(each.tolist())]
        for column in pure:
            del values[column]
        fractions = [c for c, each in values.items() if are_fractions(each)]
        if fractions and not self.options.percent:
            self._among_fractions(fractions, values)
        elif values and not self.options.transpose:
            self._among_values(values)
        if fractions and not self.options.transpose:
            self._question_flags(pure)

    def by_spelling(self) -> None:
        """Beside columns such as S1.vaf, or beside vaf alone, other names stand out."""
        roles = {c: vocabulary.role(self.table.names[c]) for c in self.verdict.samples}
        named = [c for c, role in roles.items() if role and role[1] == "value"]
        bare = [c for c in named if roles[c] == ("", "value")]
        if bare and len(roles) - len(bare) > 1:
            self.set_aside(bare)
            named = sorted(set(named) - set(bare))
        others = sorted(set(self.verdict.samples) - set(named))
        if named and others and not self.options.transpose:
            example = self.table.title(named[0])
            self.doubt(others, f"may be samples, but are not named as {example} is")

    def _among_fractions(self, fractions: list[int], values: dict[int, np.ndarray]) -> None:
        others = {c: _observed(values[c]) for c in sorted(values.keys() - set(fractions))}
        beyond = {c: int((np.abs(v - 0.5) > 0.5 + _OVERSHOOT).sum()) for c, v in others.items()}
        whole = [c for c, each in others.items() if is_whole(each)]
        # One stray value is a mistake in a sample, and a tenth are its noise.
        real = [c for c in others if not is_whole(others[c])]
        apart = [c for c in real if beyond[c] > max(1, len(others[c]) / 10)]
        near = [c for c in apart if np.abs(others[c]).max() <= _SPREAD]
        noisy = len(apart) < len(real) or len(near) > 1
        noisy = noisy or any(_follows(values[c], values[f]) for c in near for f in fractions)
        off = sorted({*whole, *apart} - set(near if noisy else ()))
        if not off:
            return
        roles = (vocabulary.role(self.table.names[c]) for c in fractions)
        named = any(role and role[1] == "value" for role in roles)
        if named or len(off) < len(values) - len(off):
            if near and not noisy and not named:
                self.doubt(near, "reach beyond 0 to 1, unlike the others")
            self.set_aside(off, "since the samples are fractions and these are not")
        elif not whole and len(off) >= 3 * len(fractions):
            self._among_values(values)
        else:
            names = listing(map(self.table.title, fractions))
            self.doubt(off, f"are on another scale than {names}; for percentages pass --percent")
            if self.stated & set(off):
                self.set_aside(fractions)

    def _among_values(self, values: dict[int, np.ndarray]) -> None:
        tops = {c: float(np.quantile(np.abs(each), 0.75)) for c, each in values.items()}
        usual = sorted(tops.values())[(len(tops) - 1) // 2]
        whole = {c for c, each in values.items() if is_whole(each)}
        spread = [c for c, each in values.items() if (each[each != 0] % 1 > 0).mean() > _MOSTLY]
        limit = 100 * (1 + _OVERSHOOT) if self.options.percent else _WIDEST_SPREAD * usual
        far = [c for c in values if tops[c] > limit > 0]
        if 2 * len(far) == len(values) and not self.options.percent:
            self.doubt(far, "are far larger than the others")
        self.set_aside(far, "since they are far larger than the samples")
        # A normal sample has two copies everywhere.
        odd = [c for c in sorted(whole - set(far)) if np.ptp(values[c])]
        if odd and len(spread) == len(values.keys() - whole) > 0:
            self.doubt(odd, "hold whole numbers, unlike the others")

    def _question_flags(self, pure: list[int]) -> None:
        flags = [c for c in pure if {cell.strip() for cell in self.table.column(c)} == {"0", "1"}]
        if flags and not self.stated:
            advice = "" if self.options.labels else "; --labels can name them as labels"
            doubt = "read as samples, though they hold only 0 and 1: {}" + advice
            self.verdict.doubts.append((doubt, listing(map(self.table.title, flags))))
