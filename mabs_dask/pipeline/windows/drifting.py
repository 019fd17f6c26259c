"""`window="auto"`: known founders in small windows, which a random walk ties together.

A pass takes each window's sums by the usual E-step, and a task for each contig solves for all its
shares at once. The noise and the walk's rates are those of the whole genome, and follow each pass.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any

import dask
import numpy as np
import xarray as xr

from mabs_dask.em.e_step import e_step
from mabs_dask.em.loop import EM, run_em
from mabs_dask.errors import InputError
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import BLANK, Mixture
from mabs_dask.model.numbers import TINY
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.sums import Moments
from mabs_dask.model.trust.inputs import check_input
from mabs_dask.model.trust.letters import check_given
from mabs_dask.model.trust.misfit import noise_levels
from mabs_dask.model.trust.samples import check_samples, examined
from mabs_dask.model.walk import Sums, Walk, hidden_drift, next_rate, walk
from mabs_dask.notices import Kind, Notice, listed
from mabs_dask.passes.blocks import Blocks, ticked
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.sketch import survey_pass
from mabs_dask.pipeline.result import Variables
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import blank_mixture
from mabs_dask.pipeline.windows.chains import WindowFit
from mabs_dask.pipeline.windows.layout import MAX_WINDOWS, Layout, WindowSize, lay_out
from mabs_dask.search.moves import moves_for

# At first there are about so many windows, of at most so many rows; none is ever cut to fewer.
_WINDOWS, _FIRST_ROWS, _LEAST_ROWS = 200, 200, 10
# They are cut this much finer while the drift within one adds this share to its shares' variance.
_FINER, _MOST_HIDDEN = 3, 1 / 3
# The most entries in the Gram matrices of a contig, which one task holds, and in those of a window.
_CONTIG_ENTRIES, _WINDOW_ENTRIES = 2**24, 2**22
# A block has about this many cells and letters, and at most so many windows, each a step's call.
_BLOCK_CELLS, _BLOCK_WINDOWS = 8_000_000, 256
# The first guess at the rate, over a typical window; and the rows and steps of the first shares.
_FIRST_DRIFT, _OVERALL_ROWS, _FIRST_STEPS = 1e-3, 4000, 12
# Passes end when shares move by less than this many errors, and no rate would gain so many nats.
_MOST_PASSES, _TOLERANCE, _GAIN = 16, 0.3, 1.0
# Outliers are worth a warning at this share of a window's rows, and at this share of all. One wrong
# genotype in a hundred among five founders makes 2%, and leaving one of the five out 6%.
_MANY_OUTLIERS, _MANY_IN_ALL = 0.2, 0.03


@dataclass(frozen=True)
class Passed:
    walk: Walk
    moments: Moments  # of all windows together
    figures: np.ndarray  # (windows, 4): cells, rmse, doubt and outliers
    sigma: np.ndarray  # (windows, M)

    @staticmethod
    def joined(parts: list["Passed"]) -> "Passed":
        shares, errors, evidence = zip(*(x.walk for x in parts), strict=True)
        return Passed(
            Walk(np.concatenate(shares), np.concatenate(errors), np.sum(evidence, 0)),
            reduce(add, (x.moments for x in parts)),
            np.concatenate([x.figures for x in parts]),
            np.concatenate([x.sigma for x in parts]),
        )


def fit_drift(
    run: Run, data: xr.Dataset
) -> tuple[Layout, list[WindowFit], Variables, dict[str, Any], list[Notice]]:
    settings, samples, m = run.settings, run.blocks.y.shape[1], len(run.settings.known)
    if settings.n_components not in (None, m):
        raise InputError(f"window auto fits the {m} known components alone; leave n_components out")
    if samples * m * m > _WINDOW_ENTRIES:
        most = _WINDOW_ENTRIES // m**2
        raise InputError(f"window auto takes {most:,} samples of {m} founders; use --samples")
    arguments = run.blocks, settings.sample_size(samples), settings.seed
    contigs = run.stage("contigs", lay_out, run.blocks, data, WindowSize(run.n + 1, "variants"))
    survey = examined(run.stage("sketch", survey_pass, *arguments), run.n)
    mixture = run.stage("search", _overall, run, survey)
    longest = np.diff(contigs.edges).max() * samples * m * m // _CONTIG_ENTRIES
    least = max(_LEAST_ROWS, 2 * run.n // MAX_WINDOWS, int(longest))

    def cut(rows: int) -> Layout:
        return run.stage(f"layout {rows}", lay_out, run.blocks, data, WindowSize(rows, "variants"))

    layout = cut(size := max(min(run.n // _WINDOWS, _FIRST_ROWS), least))
    rate = np.full(samples, _FIRST_DRIFT / _typical_length(layout))
    first = mixture.weights.T
    if mixture.family.constraint != "simplex":  # the background is one more founder
        first = np.column_stack([first, (1 - first.sum(1)).clip(0)])
    shares = np.broadcast_to(first, (len(layout.starts), *first.shape))
    for passes in range(1, _MOST_PASSES + 1):
        stage = f"windows {passes}"
        found = run.stage(stage, _pass, run.blocks, stage, layout, mixture, shares, rate)
        moved = (found.walk.shares - shares) / (found.walk.errors + mixture.family.negligible)
        shares, (better, gain) = found.walk.shares, next_rate(rate, found.walk.evidence)
        still = np.zeros_like(mixture.coefficients)
        mixture = mixture.under(mixture.noise.updated(mixture, found.moments, still, True)[0])
        converged = np.sqrt(np.mean(moved**2)) <= _TOLERANCE and gain.max() <= _GAIN
        hidden = hidden_drift(found.walk, rate * _typical_length(layout)).max()
        if hidden > _MOST_HIDDEN and size > least and passes < _MOST_PASSES:
            edges, converged = layout.edges, False
            layout = cut(size := max(size // _FINER, least))
            shares = shares[np.searchsorted(edges, layout.edges[:-1], "right") - 1]
        if converged:
            break
        rate = better

    names = list(run.blocks.samples) or [f"column {j + 1}" for j in range(samples)]
    sigma = np.sqrt(np.mean(found.sigma**2, 0))
    notices = [
        *check_input(survey, run.n, settings.alphabet, settings.constraint),
        *check_samples(mixture, sigma, names),
        *check_given(mixture, survey.sample.cells, settings.known),
        *mixture.noise.doubts(sigma),
    ]
    if (share := found.figures[:, -1].sum() / run.n) > _MANY_IN_ALL:
        facts = f"{share:.0%} of the variants fit no mixture of the founders"
        remedy = "Check their genotypes. A window of a fixed size can find one that is missing."
        notices.append(Notice(Kind.POOR_FIT, facts, remedy))
    if not converged:
        facts = f"the shares were still moving after {passes} passes"
        notices.append(Notice(Kind.NOT_CONVERGED, facts, "Compare windows of a fixed size."))
    rows = np.diff(layout.edges)
    fits = [_window(mixture, found, t, rows[t], settings.known) for t in range(len(rows))]
    attrs = {"auto": False, "converged": bool(converged), "passes": passes + 2}
    return layout, fits, {"drift": ("samples", _as_counted(mixture, rate))}, attrs, notices


def _typical_length(layout: Layout) -> float:
    return float(np.median(layout.ends - layout.starts + 1))


def _overall(run: Run, survey: Survey) -> Mixture:
    """One set of shares for the whole genome. Its noise holds the drift, so it is wide enough."""
    m, rows = len(run.settings.known), survey.sample.thinned(_OVERALL_ROWS)
    blank = blank_mixture(run, survey, hard=False)
    blank = replace(blank, family=replace(blank.family, purity=None))
    moves, em = moves_for(survey.sample, blank, "free", m), EM(rows)
    start = next(moves.starts(rows, m, np.random.default_rng(run.settings.seed)))[0]
    return run_em(em, em(start), _FIRST_STEPS, _TOLERANCE)[0].following


def _pass(
    blocks: Blocks,
    stage: str,
    layout: Layout,
    mixture: Mixture,
    shares: np.ndarray,
    rate: np.ndarray,
) -> Passed:
    """Blocks are cut at windows by their sizes alone. Short contigs share a block."""
    begins = np.append(True, layout.contigs[1:] != layout.contigs[:-1])
    distance = np.where(begins, np.inf, np.diff((layout.starts + layout.ends) / 2, prepend=0))
    edges, width = layout.edges, blocks.y.shape[1] + mixture.m
    most = int(np.clip(_BLOCK_CELLS // (np.diff(edges).max() * width), 1, _BLOCK_WINDOWS))
    contigs, wholes = [*np.flatnonzero(begins), len(distance)], [0]
    for first, last in pairwise(contigs):
        wholes += [first] if last - wholes[-1] > most and first else []
    tasks = [[*range(first, last, most), last] for first, last in pairwise([*wholes, contigs[-1]])]
    cuts = np.unique(np.concatenate(tasks))
    with blocks.ticking(stage, len(cuts) - 1) as tick:
        summing = partial(ticked, tick, partial(_block, mixture, edges, shares))
        summed = iter(blocks.recut(edges[cuts]).each(summing).to_delayed()[:, 0])
        solved = [
            dask.delayed(partial(_solve, distance[x[0] : x[-1]], rate))(
                *(next(summed) for _ in x[1:])
            )
            for x in tasks
        ]
        return Passed.joined(blocks.compute(stage, dask.delayed(solved)))


def _block(
    mixture: Mixture, edges: np.ndarray, shares: np.ndarray, start: int, cells: Cells
) -> tuple[Moments, tuple[np.ndarray, ...]]:
    """The windows' sums added up; and by window, what `Sums` and `Passed` have of them."""
    m, width = mixture.m, shares.shape[-1]
    cells, lines = cells.used(mixture.family.counted), []
    total: Moments | None = None
    # Under a constraint, a step among many components would leave the absent ones out of its sums.
    free = replace(mixture, family=replace(mixture.family, constraint="none"))
    for t in range(*np.searchsorted(edges, [start, start + len(cells)])):
        own, local = cells[edges[t] - start : edges[t + 1] - start], _at(free, shares[t])
        moments, labels = e_step(own, local)
        labels.extras["set_aside"] = local.patterns.set_aside(labels)
        tally, seen = block_tally(own, local, labels), np.count_nonzero(own.seen)
        gram, cross = np.zeros((*shares[t].shape, width)), np.zeros(shares[t].shape)
        gram[:, :m, :m], cross[:, :m] = moments.gram[:, :m, :m], moments.cross[:m].T
        figures = seen, np.sqrt(tally.squares / (seen + TINY)), tally.doubt, tally.outliers
        lines.append((gram, cross, shares[t], figures, noise_levels(local, own, labels)))
        total = moments if total is None else total + moments
    assert total is not None
    return total, tuple(map(np.array, zip(*lines, strict=True)))


def _solve(
    distance: np.ndarray, rate: np.ndarray, *blocks: tuple[Moments, tuple[np.ndarray, ...]]
) -> Passed:
    gram, cross, shares, *rest = map(np.concatenate, zip(*(x[1] for x in blocks), strict=True))
    walked = walk(Sums(gram, cross, shares, distance), rate)
    return Passed(walked, reduce(add, (x[0] for x in blocks)), *rest)


def _at(mixture: Mixture, shares: np.ndarray) -> Mixture:
    return replace(mixture, weights=np.ascontiguousarray(shares.T[: mixture.m]), promise=None)


def _as_counted(mixture: Mixture, values: np.ndarray) -> np.ndarray:
    places = mixture.family.counted_as
    return values if places is None else np.where(places == BLANK, np.nan, values[..., places])


def _window(
    mixture: Mixture, found: Passed, t: int, rows: int, names: tuple[str, ...]
) -> WindowFit:
    (cells, rmse, doubt, outliers), m = found.figures[t], mixture.m
    shares, errors = (_as_counted(mixture, x[t].T) for x in found.walk[:2])
    variables: Variables = {
        "weights": (("components", "samples"), shares[:m]),
        "weight_error": (("components", "samples"), errors[:m]),
        "sigma": (("samples",), _as_counted(mixture, found.sigma[t])),
        "background": (("samples",), shares[m] if len(shares) > m else 0 * shares[0]),
    }
    notices = []
    if len(unfixed := np.flatnonzero(np.isinf(errors[:m]).any(1))):
        facts = f"the data leave the shares of {listed(names[a] for a in unfixed)} open"
        remedy = "Give genotypes at sites where they differ, or leave one of two alike out."
        notices.append(Notice(Kind.NOT_IDENTIFIABLE, facts, remedy))
    if outliers > _MANY_OUTLIERS * rows:
        facts = f"{outliers / rows:.0%} of the variants fit no mixture of the founders"
        notices.append(Notice(Kind.POOR_FIT, facts, "Check the founders' genotypes there."))
    labeller = Labeller(_at(mixture, found.walk.shares[t]))
    return WindowFit(
        "", tuple(notices), labeller, variables, cells, rmse, doubt / rows, int(outliers)
    )
