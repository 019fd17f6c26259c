"""Complex data: the search on the first rows, and then one read that decodes and checks it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from mabs_dask.em.e_step import e_step
from mabs_dask.em.loop import EM
from mabs_dask.em.m_step import m_step
from mabs_dask.errors import InputError
from mabs_dask.kernels.sketch import require_usable, uniform_keys
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.constellation import as_complex, as_pairs, complex_letters, constellation
from mabs_dask.model.likelihoods.choice import describe_family
from mabs_dask.model.likelihoods.circular import Circular
from mabs_dask.model.matching import assign, match, shift
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.numbers import LARGEST_VALUE
from mabs_dask.model.patterns.streams import Streams
from mabs_dask.model.sums import Labels, Moments, Sums
from mabs_dask.notices import Kind, Notice, for_the_user, listed
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.held import HeldRows
from mabs_dask.passes.label import Rows, Writer
from mabs_dask.pipeline.result import Variables, assemble
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.session import Session
from mabs_dask.pipeline.settings import Settings
from mabs_dask.search.driver import Best, search
from mabs_dask.search.fit import Fit
from mabs_dask.search.moves.streams import ROWS, StreamMoves, excess

# Reads end when the gains are within this many standard errors of their optimum.
_MOST_READS, _TOLERANCE = 12, 0.5
# Two searches have found the same streams if their gains differ by less than this share.
_SAME = 0.1
# These shares of doubtful symbols and of outliers are worth a warning; so is this much more
# variance in one direction than noise has, and this correlation of two streams' gains.
_MANY_WRONG, _MANY_OUTLIERS, _STRUCTURED, _PARALLEL = 0.1, 0.05, 1.25, 0.999
_PREVIEW_ROWS = 2000


@dataclass(frozen=True)
class Decoded(Sums):
    moments: Moments
    doubt: np.ndarray  # (m,): the expected number of wrong symbols
    outliers: int
    sample: Sample  # a fair few of the rows


def fit_streams(session: Session, settings: Settings) -> xr.Dataset:
    data, attrs = in_pairs(session), settings.attrs()
    attrs["alphabet"] = [str(x).strip("()") for x in settings.alphabet]
    blocks, size = session.blocks(), settings.sample_rows or ROWS
    held = HeldRows(blocks)
    asked = {"n_components": settings.n_components, "sample_rows": size}
    run = Run(blocks, settings, session.checkpoints(attrs | asked), session.sink or held)
    settings.require_rows(run.n)
    pilots, share = _pilots(session, blocks), size / run.n

    sample = _drawn(1.0, settings.seed, 0, blocks.head("search", size))
    if not (np.abs(sample.cells.y) > 0).any():  # the recording begins in silence
        sample = blocks.total("sketch", partial(_drawn, share, settings.seed))
    best = run.stage("search", _search, run, sample, None)
    (mixture, of_pilots), checked = _aligned(best.mixture, pilots), len(sample) == run.n
    for reads in range(1, _MOST_READS + 1):
        assert run.rows is not None
        decode = partial(_decode, mixture, share, settings.seed, run.rows.open(no_rows(mixture)))
        sums, used = blocks.total(f"decode {reads}", decode), mixture
        mixture = m_step(used, sums.moments).following
        # A step leaves about the share of its way that the symbols' doubt makes up.
        converged = shift(used, mixture, sums.moments) * sums.doubt.max() / run.n <= _TOLERANCE
        if not checked:
            checked = True
            if other := run.stage("search again", _search_again, run, sums.sample, mixture):
                best, converged = other, False
                mixture, of_pilots = _aligned(other.mixture, pilots)
        if converged:
            break

    fit = _fit_on(sums.sample, mixture)
    notices = [*of_pilots, *_doubts(fit, sums, run.n, settings.n_components is None)]
    if not converged:
        notices.append(Notice(Kind.NOT_CONVERGED, "the gains were still moving after every read"))
    variables = _variables(mixture, sums, run.n) | _preview(fit)
    attrs |= _attrs(fit, sums, run.n) | {"converged": bool(converged), "passes": reads}
    attrs["warnings"] = [*map(str, for_the_user([*notices, *session.notices]))]
    if settings.n_components is None:
        variables["candidates"] = ("candidates", list(best.choice.net))
        variables["evidence"] = ("candidates", list(best.choice.net.values()))
        attrs["established"] = best.choice.explanation(bool(notices))
    if session.pilots is not None:
        variables["known"] = ("components", np.arange(mixture.m) < session.pilots.shape[1])
    rows: Any = held.lazy() or session.rows(partial(label_rows, used), no_rows(used))
    if session.sink is None and data["y"].chunks is None:
        (rows,) = dask.compute(rows)
    result = session.finish(assemble(data, variables, rows, attrs, "result"))
    for notice in for_the_user(notices):
        warnings.warn(str(notice), notice.category, stacklevel=3)
    return result


def in_pairs(session: Session) -> xr.Dataset:
    """Leaves the session with real columns in pairs, and returns its data as it was."""
    data, y = session.data, session.data["y"].data
    if y.dtype.kind != "c":
        raise InputError(f"a complex alphabet needs complex data, and this is of {y.dtype}")
    if others := sorted(map(str, set(data.data_vars) - {"y"})):
        raise InputError(f"complex data takes no {listed(others)}")
    if data["y"].chunks:
        chunks = (y.chunks[0], (2 * y.shape[1],))
        pairs = y.map_blocks(as_pairs, chunks=chunks, meta=np.empty((0, 0), np.float32))
    else:
        pairs = as_pairs(y)
    session.data = xr.Dataset({"y": (data["y"].dims, pairs)}, attrs=data.attrs)
    return data


def label_rows(mixture: Mixture, start: int, cells: Cells) -> Rows:
    _require_usable(start, cells)
    return _rows(mixture, e_step(cells, mixture, by_entry=True)[1])


def no_rows(mixture: Mixture) -> Rows:
    return label_rows(mixture, 0, Cells(np.empty((0, len(mixture.bias)), np.float32)))


def _rows(mixture: Mixture, labels: Labels) -> Rows:
    verdicts = {"confidence": labels.confidence, "outlier": labels.outlier}
    return {"sources": mixture.sources(labels), **verdicts, **labels.extras}


def _require_usable(start: int, cells: Cells) -> None:
    if not np.vdot(cells.y, cells.y) < LARGEST_VALUE**2:
        require_usable(start, Cells(as_complex(cells.y)))


def _drawn(share: float, seed: int, start: int, cells: Cells) -> Sample:
    _require_usable(start, cells)
    keys = uniform_keys(start, len(cells), seed % 2**63)
    rows = np.flatnonzero(keys < share)
    return Sample(start + rows, cells[rows], np.ones(len(rows), np.float32), keys[rows])


def _decode(
    mixture: Mixture, share: float, seed: int, write: Writer | None, start: int, cells: Cells
) -> Decoded:
    sample = _drawn(share, seed, start, cells)
    moments, labels = e_step(cells, mixture, by_entry=True)
    if write is not None:
        write(start, _rows(mixture, labels))
    doubt = np.ones(len(cells), np.float32) @ (1 - labels.extras["entry_confidence"])
    return Decoded(moments, doubt.astype(float), int(labels.outlier.sum()), sample)


def _search(run: Run, sample: Sample, start: Mixture | None) -> Best:
    settings, progress = run.settings, run.blocks.progress
    if not (np.abs(sample.cells.y) > 0).any():
        raise InputError("the data has no signal: every value looked at is 0 or NaN")
    family = describe_family(
        sample, settings.alphabet, "none", hard=False, with_bias=False, complete=False
    )
    noise = Circular(False, 0.0, np.empty(0), np.empty(0)).started(family, family.spread)
    blank = Mixture(family, np.empty((0, len(family.means))), 0 * family.means, Streams(), noise)
    moves = StreamMoves(blank, sample, settings.n_components)
    progress("search", 0, 1)
    best = search(sample, moves, settings.n_components, settings.seed, lambda *_: None, start)
    progress("search", 1, 1)
    return best


def _search_again(run: Run, fair: Sample, mixture: Mixture) -> Best | None:
    """Other streams, if the first rows were unlike the rest."""
    fit = _fit_on(fair, mixture)
    # Under the first rows' noise, a stream that they lack makes outliers, and leaves no residual.
    alike = fit.state.labels.outlier.mean() <= _MANY_OUTLIERS
    if alike and StreamMoves(mixture, fair, None).is_final(fit):
        return None
    best = _search(run, fair, None)
    ours, theirs = as_complex(mixture.weights), as_complex(best.mixture.weights)
    if len(ours) != len(theirs):
        return best
    gap = match(ours, theirs, alphabet=mixture.family.alphabet).rmse
    better = _fit_on(fair, best.mixture).evidence > fit.evidence
    return best if better and gap > _SAME * np.sqrt(np.mean(np.abs(ours) ** 2)) else None


def _fit_on(sample: Sample, mixture: Mixture) -> Fit:
    em = EM(sample)
    return Fit(em(mixture), em)


def _pilots(session: Session, blocks: Blocks) -> tuple[Cells, np.ndarray] | None:
    """The first rows that have a known symbol, and those symbols."""
    if (known := session.pilots) is None:
        return None
    if len(known) > blocks.y.shape[0]:
        raise InputError(f"known has {len(known):,} rows, and the data {blocks.y.shape[0]:,}")
    rows = np.flatnonzero(known.notnull().any("samples").values)[:ROWS]
    if not len(rows):
        raise InputError("known has no pilot symbol: every entry is NaN")
    cells = replace(blocks, arrays={"y": blocks.y[rows]}).head("pilots", len(rows))
    return cells, known[rows].values.astype(complex)


def _aligned(
    mixture: Mixture, pilots: tuple[Cells, np.ndarray] | None
) -> tuple[Mixture, list[Notice]]:
    """With the streams that have pilots first, in their order, and turned to agree with them."""
    if pilots is None:
        return mixture, []
    (cells, known), shape, m = pilots, constellation(tuple(mixture.family.alphabet)), mixture.m
    given, wanted = ~np.isnan(known), shape.nearest(known)
    gaps = np.abs(shape.letters[:, None] - shape.letters)
    if (strays := np.abs(known - shape.letters[wanted]) > _SAME * gaps[gaps > 0].min()).any():
        raise InputError(f"known has {known[strays][0]:.3g}, which is no letter of the alphabet")
    if (count := known.shape[1]) > m:
        raise InputError(f"known has pilots of {count} streams, and the fit has {m}; set -m")
    turned = shape.nearest(np.outer(shape.turns, shape.letters))[
        :, e_step(cells, mixture)[1].pattern
    ]
    wrong = ((turned[:, :, None] != wanted[..., None]) & given[..., None]).sum(1)
    costs, piloted = wrong.min(0).astype(float), np.arange(count)  # (pilots' columns, streams)
    order = assign(costs)
    least, unsettled = costs[piloted, order].sum(), []
    for a in piloted:
        barred = costs.copy()
        barred[a, order[a]] = given.size + 1
        rival = barred[piloted, assign(barred)].sum() <= least
        if rival or np.sum(wrong[:, a, order[a]] == costs[a, order[a]]) > 1:
            unsettled.append(a + 1)
    notices = []
    if least > _MANY_WRONG * given.sum() + 1:
        facts = f"{least:.0f} of {given.sum()} pilot symbols were decoded as other letters"
        notices.append(Notice(Kind.POOR_FIT, facts, "Check that they are in the data's rows."))
    elif unsettled:
        facts = f"the pilots in column {listed(unsettled)} suit another stream or turn as well"
        notices.append(Notice(Kind.NOT_IDENTIFIABLE, facts, "Give more pilots."))
    gains = as_complex(mixture.weights)
    first = gains[order] / shape.turns[wrong[:, piloted, order].argmin(0), None]
    return replace(
        mixture, weights=np.vstack([first, np.delete(gains, order, 0)]).view(float)
    ), notices


def _doubts(fit: Fit, sums: Decoded, n: int, chosen: bool) -> Iterator[Notice]:
    check = "Check the alphabet, and take off any carrier offset; fit a changing channel in parts."
    if sums.outliers > _MANY_OUTLIERS * n:
        yield Notice(Kind.POOR_FIT, f"{sums.outliers / n:.0%} of the rows fit no symbols", check)
    elif (wrong := sums.doubt.max() / n) > _MANY_WRONG:
        facts = f"in the weakest stream, {wrong:.0%} of the symbols are expected to be wrong"
        yield Notice(Kind.POOR_FIT, facts, check)
    if excess(fit) > _STRUCTURED:
        facts = "the residuals have a direction, as a missing stream or an interferer leaves"
        yield Notice(Kind.POOR_FIT, facts, check, components=int(not chosen))
    gains, k = as_complex(fit.mixture.weights), len(fit.mixture.family.alphabet)
    unit = gains / np.linalg.norm(gains, axis=1, keepdims=True).clip(1 / LARGEST_VALUE**2)
    if gains.shape[1] > 1 and np.triu(np.abs(unit @ unit.conj().T), 1).max() > _PARALLEL:
        facts = "two streams come from one direction, so they may be one with more letters"
        yield Notice(Kind.NOT_IDENTIFIABLE, facts, "Check the alphabet.")
    used = min(len(np.unique(x)) for x in fit.state.labels.pattern.T)
    if 2 * used <= k <= len(fit.em.rows) / 4:
        facts = f"a stream uses only {used} of the {k} letters, so other gains may fit as well"
        yield Notice(Kind.NOT_IDENTIFIABLE, facts, "Check the alphabet.")


def _variables(mixture: Mixture, sums: Decoded, n: int) -> Variables:
    """Errors and deviations are those of whole complex values."""
    family, noise, by_gain = mixture.family, mixture.noise, ("components", "samples")
    information = np.einsum("jaa->aj", sums.moments.gram[::2])[:-1]
    with np.errstate(divide="ignore"):
        errors = np.sqrt(2 / information.clip(0))
    return {
        "weights": (by_gain, as_complex(mixture.weights)),
        "weight_error": (by_gain, errors),
        "sigma": ("samples", np.sqrt(2 * noise.levels[::2])),
        "component_confidence": ("components", 1 - sums.doubt / n),
        "outlier_mean": ("samples", as_complex(family.means)),
        "outlier_variance": (
            "samples",
            noise.stored(family).variables["outlier_variance"][1].reshape(-1, 2).sum(1),
        ),
    }


def _preview(fit: Fit) -> Variables:
    """`preview_equalised` is what each stream shows once the others' symbols are taken off."""
    mixture, sample = fit.state.mixture, fit.em.rows
    few = np.sort(np.argsort(sample.priority, kind="stable")[:_PREVIEW_ROWS])
    labels, y = fit.state.labels[few], as_complex(sample.cells.y[few])
    gains, sources = as_complex(mixture.weights), mixture.sources(labels)
    weighted = gains.conj().T / mixture.noise.levels[::2, None]
    pull = np.nan_to_num(y - sources @ gains) @ weighted
    strength = ~np.isnan(y) @ (gains.T * weighted).real
    equalised = sources + np.divide(pull, strength, pull * np.nan, where=strength > 0)
    return {
        "preview_row": ("preview", sample.rows[few]),
        "preview_y": (("preview", "samples"), y),
        "preview_sources": (("preview", "components"), sources),
        "preview_equalised": (("preview", "components"), equalised.astype(np.complex64)),
        "preview_outlier": ("preview", labels.outlier),
    }


def _attrs(fit: Fit, sums: Decoded, n: int) -> dict[str, Any]:
    mixture = fit.state.mixture
    noise = mixture.noise.stored(mixture.family).attrs["noise"]
    left = fit.em.rows.cells.values - mixture.centres(fit.state.labels)
    return {
        "n_components": mixture.m,
        "likelihood": "circular",
        "noise": noise | {"least_variance": mixture.family.least_variance},
        "sigma": float(np.sqrt(2 * mixture.noise.levels.mean())),
        "rmse": float(np.sqrt(2 * np.nanmean(left**2))),
        "expected_wrong": float(sums.doubt.mean() / n),
        "outlier_share": sums.outliers / n,
    }


def restore_streams(result: xr.Dataset) -> Mixture:
    letters, attrs = complex_letters(result.attrs["alphabet"]), result.attrs
    needed = {"weights", "sigma", "outlier_mean", "outlier_variance"}
    if letters is None or not needed <= set(result):
        raise InputError("predict needs a result of mabs fit, with all its variables")
    weights = np.array(result["weights"].transpose("components", ...).values, order="C").view(float)
    if len(weights) != attrs["n_components"]:
        raise InputError("predict needs all the components of the result")
    share, means = attrs["noise"]["outlier_prior"], np.array(result["outlier_mean"]).view(float)
    family = Family(
        *(letters, "none", False, False, False, share > 0, means),
        variances=result["outlier_variance"].values.repeat(2) / 2,
        least_variance=attrs["noise"]["least_variance"],
    )
    scale, terms = result["sigma"].values.repeat(2) ** 2 / 2, np.array(attrs["noise"]["terms"])
    noise = Circular(False, 0.0, scale, terms, share, outlier_width=1.0)
    return Mixture(family, weights, 0 * means, Streams(), noise)


def stream_labeller(session: Session, mixture: Mixture) -> tuple[Any, Rows, list[Notice]]:
    """For `predict`: what labels a block, its types, and whether the first rows suit the fit."""
    in_pairs(session)
    head = _drawn(1.0, 0, 0, session.blocks().head("check", ROWS))
    labels, notices = e_step(head.cells, mixture)[1], []
    left = head.cells.values - mixture.centres(labels)
    levels = mixture.noise.levels + mixture.family.least_variance
    if (ratio := np.nansum(left**2 / levels) / max(head.cells.seen.sum(), 1)) > _STRUCTURED**2:
        facts = f"the first rows lie {ratio**0.5:.1f} times as far from their symbols as in the fit"
        notices.append(Notice(Kind.POOR_FIT, facts, "If the channel has changed, fit them anew."))
    return partial(label_rows, mixture), no_rows(mixture), notices
