"""A fit to a panel as the variables of a result, with its warnings."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import block_rows
from mabs_dask.io.reading.known.barcodes import Barcodes
from mabs_dask.io.reading.known.index import row_labels
from mabs_dask.notices import Kind, Notice, for_the_user, listed
from mabs_dask.pipeline.groups import Groups, group_variables
from mabs_dask.pipeline.panels.fitting import COVERING, PanelFit, fit_panel
from mabs_dask.pipeline.result import Variables, assemble
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.session import Session
from mabs_dask.pipeline.settings import Settings
from mabs_dask.variables import MAX_COMPONENTS, SetAside

# Between the names of lineages, or of groups, that a sample cannot tell apart.
_OR = "|"
# With less of the panel covered than this, most lineages have no site of their own left.
_LEAST_COVERAGE = 0.5
_BY_SAMPLE = ("components", "samples")

# What a share belongs to one of: the numbers of some lineages or groups.
Either = tuple[int, ...]


def panel_result(
    session: Session, barcodes: Barcodes, settings: Settings, groups: Groups | None
) -> xr.Dataset:
    if groups is not None:
        groups.of(list(barcodes.names))  # refuse before fitting
    run = Run(session.blocks(), settings, session.checkpoints(settings.attrs()))
    fit = fit_panel(run, session.data, barcodes)
    variables, rows, attrs, notices = _described(fit, session.data, list(barcodes.names), groups)
    attrs["warnings"] = [*map(str, for_the_user([*notices, *session.notices]))]
    result = assemble(session.data, variables, rows, settings.attrs() | attrs, "result")
    result = session.finish(result)
    for notice in for_the_user(notices):
        warnings.warn(str(notice), notice.category, stacklevel=3)
    return result


def _described(
    fit: PanelFit, data: xr.Dataset, order: Sequence[str], groups: Groups | None
) -> tuple[Variables, dict[str, Any], dict[str, Any], list[Notice]]:
    """The variables, those of every row, the attributes and the warnings. `order` is the file's."""
    names = list(fit.barcodes.names[: fit.given])
    new = (f"unknown_{number}" for number in range(1, len(fit.barcodes.names) + 1))
    names += [x for x in new if x not in order][: len(fit.barcodes.names) - fit.given]
    held = [_components(x.lineages, len(names)) for x in fit.samples]
    place = {name: i for i, name in enumerate([*order, *names[fit.given :]])}
    listing = {(a,) for a in range(fit.given)} if fit.given <= MAX_COMPONENTS else set()
    found = {either for own in held for either in own if either} | listing
    if not found:
        raise InputError("no sample has reads of any of the panel's lineages")
    components = sorted(
        found, key=lambda x: (max(x) >= fit.given, len(x) > 1, place[names[x[0]]], x)
    )
    weights, errors, doubt = _shares(fit, held, components)
    squares, cells = (
        np.array([x.squares for x in fit.samples]).T,
        [x.seen.sum() for x in fit.samples],
    )
    blank = np.isnan(weights[0])
    foreign = _foreign_names(fit, data)
    variables: Variables = {
        "components": ("components", _joined(components, names)),
        "known": ("components", np.array([max(x) < fit.given for x in components])),
        "weights": (_BY_SAMPLE, weights),
        "weight_error": (_BY_SAMPLE, np.where((doubt > 0) & (weights == 0), np.inf, errors)),
        "background": ("samples", (1 - weights.sum(0)).round(12).clip(0) + 0.0),
        "sigma": ("samples", np.sqrt(squares[0] / np.where(blank, np.nan, cells))),
        "sample_overdispersion": (
            "samples",
            [x.lineages.overdispersion if x.lineages else np.nan for x in fit.samples],
        ),
        "panel_coverage": ("samples", [x.covered / fit.barcodes.listed for x in fit.samples]),
        "unexplained_share": ("samples", [x.foreign_share for x in fit.samples]),
        "unexplained_mutations": ("samples", np.array([" ".join(x) for x in foreign], object)),
    }
    if groups is not None:
        own = [*groups.of(names[: fit.given]), *names[fit.given :]]
        variables |= _grouped(fit, held, components, own)
    rows = _rows(fit, components, data)
    attrs = {
        "n_components": len(components),
        "panel_size": fit.given,
        "rmse": float(np.sqrt(squares[0].sum() / sum(cells))),
        "r_squared": float(1 - squares[0].sum() / squares[1].sum()) if squares[1].any() else 0.0,
        "outlier_share": float(rows["outlier"].mean()),
        "set_aside": {
            "outlier": int((rows["set_aside"] == SetAside.OUTLIER).sum()),
            "outside_panel": int((rows["set_aside"] == SetAside.OUTSIDE_PANEL).sum()),
        },
        "calibrated": False,
        "converged": True,
        "likelihood": "reads",
    }
    samples = [str(name) for name in data["samples"].values]
    return variables, rows, attrs, list(_notices(fit, samples, foreign))


def _components(lineages: Any, count: int) -> list[Either]:
    """The background's has no lineage, though one without mutations would do as well."""
    members = lineages.members if lineages else []
    return [() if count in x else tuple(x.tolist()) for x in members]


def _joined(sets: Sequence[Either], names: Sequence[str]) -> np.ndarray:
    return np.array([_OR.join(names[a] for a in either) for either in sets], object)


def _shares(
    fit: PanelFit, held: list[list[Either]], sets: Sequence[Either]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (sets, samples): the share, its error, and the share of the sets that contain it."""
    place = {either: i for i, either in enumerate(sets)}
    members = _membership(sets, max(map(max, sets)) + 1)
    weights, errors, doubt = np.full((3, len(sets), len(held)), np.nan)
    for j, (sample, own) in enumerate(zip(fit.samples, held, strict=True)):
        if (found := sample.lineages) is not None:
            sums = np.arange(len(sets))[:, None] == [place.get(either, -1) for either in own]
            weights[:, j] = sums @ found.weights
            # A share of 0 is as sure as the surest of the sample's.
            variances = np.sum(sums @ found.covariance * sums, 1)
            surest = found.covariance.diagonal().min()
            errors[:, j] = np.sqrt(np.where(sums.any(1), variances, surest).clip(0))
            shared = (members @ _membership(own, members.shape[1]).T).toarray()
            doubt[:, j] = ((shared == np.diff(members.indptr)[:, None]) & ~sums) @ found.weights
    return weights, errors, doubt


def _membership(sets: Sequence[Either], count: int) -> sparse.csr_array:
    columns = np.array([a for either in sets for a in either], int)
    parts = np.ones(len(columns), np.float32), columns, np.cumsum([0, *map(len, sets)])
    return sparse.csr_array(parts, (len(sets), count))


def _grouped(
    fit: PanelFit, held: list[list[Either]], components: list[Either], groups: list[str]
) -> Variables:
    """Lineages that cannot be told apart may lie in several groups, which are then joined too."""
    names, numbers = np.unique(np.array(groups, object), return_inverse=True)
    grouped = {x: tuple(np.unique(numbers[list(x)]).tolist()) for x in [(), *components]}
    sets = sorted({grouped[x] for x in components}, key=lambda x: (len(x) > 1, x))
    weights, errors, doubt = _shares(fit, [[grouped[x] for x in own] for own in held], sets)
    own = {
        "component_group": ("components", _joined([grouped[x] for x in components], list(names)))
    }
    return group_variables(list(_joined(sets, list(names))), weights, np.hypot(errors, doubt)) | own


def _rows(fit: PanelFit, components: list[Either], data: xr.Dataset) -> dict[str, Any]:
    """Where the lineages of a component differ, its letter is that of most. Outside the panel it is
    0, and as likely to be wrong as right. The large ones are lazy."""
    barcodes, n = fit.barcodes, data.sizes["variants"]
    members = _membership(components, len(barcodes.names))
    counts = sparse.csr_array((members @ barcodes.mutations).T)
    sizes, site = np.array(list(map(len, components)), np.float32), np.full(n, -1)
    site[barcodes.rows] = np.arange(len(barcodes.rows))

    def carrying(sites: np.ndarray) -> np.ndarray:
        shares = counts[sites.clip(0)].toarray() / sizes
        return np.where(sites[:, None] < 0, 0.5, shares).astype(np.float32)

    sites = da.from_array(site, block_rows(n, len(sizes)))
    chunks, meta = (sites.chunks[0], (len(sizes),)), np.empty((0, 0), np.float32)
    shares = sites.map_blocks(carrying, new_axis=1, chunks=chunks, meta=meta)
    if sites.numblocks == (1,) and data["y"].chunks is None:
        shares = carrying(site)
    votes, outlier = np.zeros(len(barcodes.rows)), site < 0
    for sample in fit.samples:
        if sample.lineages is not None:
            votes[sample.seen] += sample.lineages.outlier - 1 / 2
    outlier[barcodes.rows] = votes > 0
    sure = np.maximum(shares, 1 - shares)
    return {
        "sources": (shares > 1 / 2).astype(np.float32),
        "entry_confidence": sure,
        "confidence": sure.min(1),
        "outlier": outlier,
        "set_aside": np.where(site < 0, SetAside.OUTSIDE_PANEL, outlier * SetAside.OUTLIER).astype(
            np.int8
        ),
    }


def _foreign_names(fit: PanelFit, data: xr.Dataset) -> list[list[str]]:
    """For each sample, the mutations of the lineage that the panel lacks."""
    rows = sorted({row for sample in fit.samples for row in sample.foreign})
    labels = {name: np.asarray(x[rows]) for name, x in row_labels(data).items()} if rows else {}
    parts = [[f"row_{row + 1}" for row in rows]]
    for keys in (["position"], ["variants"], ["ref", "position", "alt"]):
        parts = [list(labels[key]) for key in keys] if labels.keys() >= set(keys) else parts
    names = {row: "".join(map(str, words)) for row, *words in zip(rows, *parts, strict=True)}
    return [[names[row] for row in sample.foreign] for sample in fit.samples]


def _notices(fit: PanelFit, samples: list[str], foreign: list[list[str]]) -> Iterator[Notice]:
    update = "The other shares include it. Use a newer or a wider panel, or fit more such samples."
    for name, sample, mutations in zip(samples, fit.samples, foreign, strict=True):
        if share := sample.foreign_share:
            facts = f"about {share:.2f} of {name} is no lineage of the panel"
            if mutations:
                facts += f", and none explains the mutations {listed(mutations, 12)}"
            yield Notice(Kind.POOR_FIT, facts, update)
    coverage = np.array([x.covered for x in fit.samples]) / fit.barcodes.listed
    blank = np.array([x.lineages is None for x in fit.samples])
    if len(names := np.array(samples)[blank]):
        yield Notice(Kind.INPUT, f"no site of the panel has reads in {listed(names)}")
    if len(names := np.array(samples)[~blank & (coverage < _LEAST_COVERAGE)]):
        yield Notice(
            Kind.INPUT,
            f"under half of the panel's sites have {COVERING} reads in {listed(names)}",
            "If the files list only calls, give the depths of all positions.",
        )
