"""The stages of a fit to a panel: every sample by itself, and then the lineages that it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import xarray as xr
from scipy import sparse

from mabs_dask.errors import InputError
from mabs_dask.io.reading.known.barcodes import Barcodes
from mabs_dask.io.reading.known.index import row_labels
from mabs_dask.model.cells import Cells
from mabs_dask.model.trust.panel import isolated, unexplained
from mabs_dask.passes.blocks import as_float32
from mabs_dask.passes.samples import each_sample
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.settings import Settings
from mabs_dask.search.panel import Lineages, find_lineages

# A site with this many reads counts towards a sample's coverage.
COVERING = 10
# Fractions without depths are taken to have so many reads. The overdispersion does the rest.
_ASSUMED_DEPTH = 1000
# Rows without positions are taken to lie so many bases apart, and so to err by themselves.
_FAR_APART = 10**6
# Samples between two checkpoints.
_BATCH = 1024
# The same unexplained mutations in so many samples are a component, whose letters are fitted in so
# many rounds on at most so many samples.
_LEAST_SAMPLES, _ROUNDS, _MOST_SAMPLES = 3, 3, 12


@dataclass(frozen=True)
class SampleFit:
    lineages: Lineages | None  # None if no site of the panel has reads
    seen: np.ndarray  # (sites,): those of the panel that have reads; `lineages` has only these
    covered: int  # sites with `COVERING` reads
    squares: tuple[float, float] = (0.0, 0.0)  # of the residuals, and about the mean
    foreign: tuple[
        int, ...
    ] = ()  # rows of the data with the mutations of a lineage that is lacking
    foreign_share: float = 0.0


@dataclass(frozen=True)
class PanelFit:
    barcodes: Barcodes  # with the unknown lineages last
    given: int  # the lineages before those
    samples: list[SampleFit]


def panel_needs(settings: Settings, window: object) -> str | None:
    """What stands in the way of a fit to a panel."""
    needs = {
        "the alphabet binary": settings.alphabet.tolist() == [0, 1],
        "the constraint simplex or subsimplex": settings.constraint != "none",
        "the method em": settings.method == "em",
        "a fit without a bias": not settings.bias,
        "a fit without a bootstrap; it gives standard errors": not settings.bootstrap,
        "all variants in one fit, without windows": window is None,
    }
    return next((need for need, met in needs.items() if not met), None)


def fit_panel(run: Run, data: xr.Dataset, barcodes: Barcodes) -> PanelFit:
    if (m := run.settings.n_components) not in (None, len(barcodes.names)):
        raise InputError(
            f"n_components={m} does not suit a panel of lineages, where each sample has a number "
            f'of its own; use "auto", or {len(barcodes.names)} to look for no others'
        )
    # By name, so that the order of the file decides nothing.
    order = np.argsort(barcodes.names, kind="stable")
    barcodes = replace(barcodes, names=barcodes.names[order], mutations=barcodes.mutations[order])
    (labels,) = dask.compute(row_labels(data))
    indel = np.zeros(run.n, bool)
    for name in {"ref", "alt"} & labels.keys():
        indel |= np.array([len(str(allele)) > 1 for allele in labels[name]])
    positions = labels.get("position", np.zeros(0))
    if positions.dtype.kind not in "iu":
        positions = np.arange(run.n) * _FAR_APART
    fitter = _Fitter(barcodes, run.settings.constraint == "subsimplex", indel, positions)
    fits = _fit_all(run, "lineages", fitter)
    if m is None and (wider := _with_unknown(run, fitter, fits)) is not fitter:
        fitter, fits = wider, _fit_all(run, "lineages again", wider)
    return PanelFit(fitter.barcodes, len(order), fits)


@dataclass(frozen=True)
class _Fitter:
    barcodes: Barcodes
    background: bool
    indel: np.ndarray  # (rows,), of the data
    positions: np.ndarray  # (rows,)

    def fit(self, cells: Cells) -> SampleFit:
        y, depth = _counts(cells)
        seen = depth[self.barcodes.rows] > 0
        rows = self.barcodes.rows[seen]
        if not len(rows):
            return SampleFit(None, seen, 0)
        panel = self.barcodes.mutations if seen.all() else self.barcodes.mutations[:, seen]
        found = find_lineages(panel, y[rows], depth[rows], self.positions[rows], self.background)

        excess, suspect = y.copy(), np.ones(len(y), bool)
        excess[rows] -= found.centres
        suspect[rows] = False
        suspect = isolated(y, suspect, self.positions) & ~self.indel
        suspect[rows] = found.outlier
        foreign, share = unexplained(excess * suspect, depth, found.weights, found.overdispersion)
        share = max(share, found.lacking)
        squares = float(excess[rows] @ excess[rows]), float(y[rows].var() * len(rows))
        covered = int((depth[rows] >= COVERING).sum())
        return SampleFit(found, seen, covered, squares, tuple(foreign.tolist()), share)

    def adding(self, genotypes: Sequence[np.ndarray]) -> "_Fitter":
        """With more lineages, each given as the rows of the data at which it has the allele."""
        old = self.barcodes
        rows = np.union1d(old.rows, np.concatenate(genotypes))
        columns = rows.searchsorted(old.rows)[old.mutations.indices]
        parts = (old.mutations.data, columns, old.mutations.indptr)
        new = sparse.csr_array(np.array([np.isin(rows, x) for x in genotypes], np.float32))
        mutations = sparse.vstack(
            [sparse.csr_array(parts, (len(old.names), len(rows))), new], "csr"
        )
        names = np.append(old.names, [""] * len(genotypes))
        listed = old.listed + len(rows) - len(old.rows)
        return replace(self, barcodes=Barcodes(names, mutations, rows, listed))

    def genotype(self, lineage: int) -> np.ndarray:
        rows: np.ndarray = self.barcodes.rows[self.barcodes.mutations[[lineage]].indices]
        return rows


def _counts(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """One sample's fractions and depths, both 0 where it has no value."""
    y = np.where(cells.seen, cells.y, 0)[:, 0].astype(float)
    if (odd := (y < 0) | (y > 1)).any():
        raise InputError(
            f"a panel of lineages needs fractions from 0 to 1, and row {odd.argmax() + 1:,} has "
            f"{y[odd][0]:g}; pass --percent if they run to 100"
        )
    depth = np.where(cells.seen, _ASSUMED_DEPTH if cells.depth is None else cells.depth, 0)
    return y, depth[:, 0].astype(float)


def _fit_all(run: Run, stage: str, fitter: _Fitter) -> list[SampleFit]:
    samples, fits = range(run.blocks.y.shape[1]), []
    for start in samples[::_BATCH]:
        batch = partial(each_sample, run.blocks, stage, fitter.fit, samples[start : start + _BATCH])
        fits += run.stage(f"{stage} {start}", batch)
    return fits


def _with_unknown(run: Run, fitter: _Fitter, fits: list[SampleFit]) -> _Fitter:
    """With a lineage for each set of unexplained mutations that several samples have."""
    left = sorted((j for j, x in enumerate(fits) if x.foreign), key=lambda j: -len(fits[j].foreign))
    genotypes = []
    while left:
        first = set(fits[left[0]].foreign)
        alike = [j for j in left if 2 * len(first & {*fits[j].foreign}) > len(fits[j].foreign)]
        left = [j for j in left if j not in alike]
        if len(alike) >= _LEAST_SAMPLES:
            alike = alike[:_MOST_SAMPLES]
            arrays = {
                x: run.blocks.arrays[x][:, alike] for x in {"y", "depth"} & {*run.blocks.arrays}
            }
            arrays = run.blocks.compute("unknown lineages", dask.delayed(arrays))
            columns = [
                Cells(**{name: as_float32(x[:, [j]]) for name, x in arrays.items()})
                for j in range(len(alike))
            ]
            genotypes += _unknown(fitter, columns, [fits[j] for j in alike])
    return fitter.adding(genotypes) if genotypes else fitter


def _unknown(fitter: _Fitter, columns: list[Cells], fits: list[SampleFit]) -> list[np.ndarray]:
    """Its genotype, or none. It starts as the unexplained mutations on top of a lineage that was
    found in its place, and then its letters and the samples' shares are fitted in turn."""
    rows, counts = np.unique(np.concatenate([x.foreign for x in fits]), return_counts=True)
    own, given = rows[2 * counts > len(fits)], len(fitter.barcodes.names)
    assert fits[0].lineages is not None
    bases = [x[0] for x in fits[0].lineages.members if x[0] < given]
    starts = [own, *(np.union1d(own, fitter.genotype(x)) for x in bases)]
    shares = _new_shares(fitter.adding(starts).fit(columns[0]), given, len(starts))
    genotype = starts[shares.argmax()]
    for _ in range(_ROUNDS):
        wider, votes = fitter.adding([genotype]), np.zeros(len(fitter.indel))
        for cells in columns:
            fit, (y, depth) = wider.fit(cells), _counts(cells)
            if fit.lineages is not None and (share := _new_shares(fit, given, 1)[0]):
                y[wider.barcodes.rows[fit.seen]] -= fit.lineages.centres
                y[genotype] += share
                votes += (y > share / 2) * 2.0 * share * (depth > 0) - share * (depth > 0)
        allowed = np.union1d(fitter.barcodes.rows, rows)
        before, genotype = genotype, allowed[votes[allowed] > 0]
        if np.array_equal(before, genotype) or not len(genotype):
            break
    return [genotype] if len(genotype) else []


def _new_shares(fit: SampleFit, given: int, count: int) -> np.ndarray:
    shares = np.zeros(count)
    assert fit.lineages is not None
    for members, weight in zip(fit.lineages.members, fit.lineages.weights, strict=True):
        shares[members[(given <= members) & (members < given + count)] - given] += weight
    return shares
