"""`mabs.simulate`: data with known truth, of any size."""

from collections.abc import Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.cluster import check_visible, watching_memory
from mabs_dask.errors import InputError
from mabs_dask.io.exporting.files import check_target, local_path, write_files
from mabs_dask.io.exporting.tables import pyclone_table
from mabs_dask.io.reading.blocks import DIMS, block_rows
from mabs_dask.io.reading.reader import read_place
from mabs_dask.io.stores.guards import readable
from mabs_dask.io.stores.places import StorageOptions
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.io.stores.store import write_dataset
from mabs_dask.io.stores.workarea import WorkArea
from mabs_dask.model.alphabet import AlphabetLike, parse_alphabet
from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import CONSTRAINTS
from mabs_dask.model.patterns.clones import STRUCTURES
from mabs_dask.passes.blocks import Blocks, naming_failures
from mabs_dask.passes.label import lazy_rows
from mabs_dask.pipeline.session import PathLike
from mabs_dask.pipeline.settings import one_of, whole_number
from mabs_dask.pipeline.simulation.mixtures import FreeMixture, draw_mixture
from mabs_dask.pipeline.simulation.noise import checked_noise
from mabs_dask.pipeline.simulation.tumours import Tumour, draw_tumour

_TUMOUR_DEPTH = 200.0
# Ancestry is a dense matrix, and a clone's number an int16.
_MOST_CLONES = 1000


def simulate(
    n_variants: int,
    n_samples: int,
    *,
    n_components: int,
    alphabet: AlphabetLike | None = None,
    sigma: float | None = None,
    mean_depth: float | None = None,
    missing: float = 0.0,
    constraint: str = "simplex",
    structure: str = "free",
    purity: float | Sequence[float] | None = None,
    aneuploidy: float = 0.0,
    seed: int = 0,
    output: PathLike | None = None,
    pyclone: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """A lazy Dataset with `y`, `true_sources` and `true_weights`, stored at `output` if given.

    Letters are uniform, and binary by default. Each sample's weights are uniform on the simplex or
    the subsimplex, or standard normal under `constraint="none"`. From 17 to 256 components make a
    cohort, in which a sample holds only a few of them. The noise is Gaussian with deviation `sigma`
    (0.1 by default) or, with `mean_depth`, binomial at Poisson depths, which are then in `depth`. A
    share `missing` of the cells is unobserved. `storage_options` are fsspec's, for an output at a
    URL.

    `structure="tree"` or `"clusters"` makes a tumour, by default heterozygous and at depth 200. It
    adds `purity`, `true_clone`, `true_prevalence`, `true_ccf` and, for a tree, `true_parent`.
    `purity`, one number or one for each sample, takes the place of `constraint`, and is by default
    drawn from 0.5 to 0.95. A share `aneuploidy` of the variants lie where copies were gained or
    lost, which adds `major_cn`, `minor_cn` and `true_multiplicity`. `pyclone` names a local `.tsv`
    file, to which the tumour's counts also go in PyClone-VI's format.
    """
    n, samples = whole_number("n_variants", n_variants, 1), whole_number("n_samples", n_samples, 1)
    m, seed = whole_number("n_components", n_components, 1), whole_number("seed", seed, 0)
    one_of("constraint", constraint, CONSTRAINTS)
    draw: FreeMixture | Tumour
    if one_of("structure", structure, STRUCTURES) == "free":
        if purity is not None or aneuploidy or pyclone is not None:
            raise InputError("purity, aneuploidy and pyclone need structure 'tree' or 'clusters'")
        letters = parse_alphabet("binary" if alphabet is None else alphabet)
        noise = checked_noise(sigma, mean_depth, missing)
        draw = draw_mixture(m, samples, letters, constraint, noise, seed)
    else:
        whole_number("n_components", m, 1, _MOST_CLONES)
        if m > n:
            raise InputError(f"{m} clones need at least as many variants; got {n}")
        if constraint == "none":
            raise InputError("a tumour's weights are shares of cells, so constraint cannot be none")
        letters = parse_alphabet("heterozygous" if alphabet is None else alphabet)
        depth = _TUMOUR_DEPTH if sigma is None and mean_depth is None else mean_depth
        noise, tree = checked_noise(sigma, depth, missing), structure == "tree"
        draw = draw_tumour(
            m, samples, letters, noise, seed, tree=tree, purity=purity, aneuploidy=aneuploidy
        )
        constraint = "subsimplex"
    settings = {"alphabet": letters.tolist(), "constraint": constraint, "structure": structure}
    data = _dataset(draw, n).assign_attrs(stamp("data") | settings | {"seed": seed})
    table = None if pyclone is None else _pyclone_path(pyclone, data, output, overwrite)
    if output is not None:
        data = _stored(data, output, overwrite, storage_options)
    if table is not None:
        write_files({table: pyclone_table(data)}, overwrite)
    return data


def _dataset(draw: FreeMixture | Tumour, n: int) -> xr.Dataset:
    m, samples = draw.weights.shape
    frame = Blocks({"y": da.empty((n, 0), chunks=(block_rows(n, max(m, samples)), -1))})
    rows = lazy_rows(frame, draw, draw(0, Cells(np.empty((0, 0)))))
    return xr.Dataset(
        {"true_sources": (("variants", "components"), rows.pop("true_sources"))}
        | {name: (DIMS[: values.ndim], values) for name, values in rows.items()}
        | draw.variables(),
        {"samples": np.array([f"S{j + 1}" for j in range(samples)], object)},
    )


def _pyclone_path(
    name: PathLike, data: xr.Dataset, output: PathLike | None, overwrite: bool
) -> Path:
    path = local_path(name)
    if not path.name.lower().removesuffix(".gz").endswith(".tsv"):
        raise InputError(f"{path}: the name of a PyClone file ends in .tsv or .tsv.gz")
    if "depth" not in data or data.attrs["alphabet"] != [0, 0.5]:
        raise InputError("a PyClone file holds heterozygous read counts: drop sigma and alphabet")
    if output is not None and path.resolve().is_relative_to(Path(output).resolve()):
        raise InputError(f"{path} would lie in the store {output}: write it elsewhere")
    check_target(path, data, overwrite)
    return path


def _stored(
    data: xr.Dataset, output: PathLike, overwrite: bool, storage_options: StorageOptions | None
) -> xr.Dataset:
    with WorkArea(
        output, kind="data", overwrite=overwrite, storage_options=storage_options
    ) as area:
        check_visible([], area.scratch)
        with watching_memory(), naming_failures("simulate"):
            write_dataset(data, area.store)
        area.publish()
    stored: xr.Dataset = xr.open_zarr(readable(area.output))
    return stored.assign_attrs(read_place(area.output).attrs)
