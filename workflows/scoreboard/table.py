"""Outcomes as a Markdown table, with a line for each row of the scoreboard."""

from collections import Counter, defaultdict
from statistics import median

from workflows.scoreboard.jobs import CLASSES


def render(outcomes, earlier=None):
    """With `earlier`, a cell that differs reads "then → now", on the fits that both runs have."""
    if earlier is not None:
        both = {(x.name, x.seed) for x in outcomes} & {(x.name, x.seed) for x in earlier}
        outcomes, earlier = (
            [x for x in run if (x.name, x.seed) in both] for run in (outcomes, earlier)
        )
    then, lines = _by_name(earlier or []), []
    for name, fits in _by_name(outcomes).items():
        cells = _cells(fits)
        if name in then:
            pairs = zip(_cells(then[name]), cells, strict=True)
            cells = [now if was == now else f"{was or '-'} → {now or '-'}" for was, now in pairs]
        lines.append([name, *cells])
    head = ["row", "true m", "found", "error", "in", "rival", "warnings", "CPU s", "class"]
    widths = [max(map(len, column)) for column in zip(head, *lines, strict=True)]
    rows = [head, ["-" * width for width in widths], *lines]
    text = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    before = [] if earlier is None else [f"before: {counts(earlier)}"]
    return "\n".join([*text, "", *before, counts(outcomes)])


def counts(outcomes):
    tally = Counter(x.verdict for x in outcomes)
    others = [f"{count} {verdict}" for verdict, count in tally.items() if verdict not in CLASSES]
    four = ", ".join(f"{tally[verdict]} {verdict}" for verdict in CLASSES)
    return f"{len(outcomes)} fits: {four}" + (f"; {', '.join(others)}" if others else "")


def _by_name(outcomes):
    rows = defaultdict(list)
    for outcome in outcomes:
        rows[outcome.name].append(outcome)
    return rows


def _cells(fits):
    first, done = fits[0], [x for x in fits if x.m is not None]
    return [
        str(first.true_m or ""),
        _tally(str(x.m) for x in done),
        f"{median(x.error for x in done):.3g}" if done and first.unit else "",
        first.unit,
        first.rival,
        _tally(kind for x in fits for kind in sorted({w.partition(":")[0] for w in x.warnings})),
        f"{median(x.cpu for x in fits):.1f}",
        _tally(x.verdict for x in fits),
    ]


def _tally(words):
    return ", ".join(w if n == 1 else f"{w} ×{n}" for w, n in Counter(words).most_common())
