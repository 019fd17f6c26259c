"""`mabs.simulate`: data with known truth, of any size."""

from dataclasses import dataclass
from numbers import Real

import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.cluster import check_visible, watching_memory
from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.stored import read_place
from mabs_dask.io.reading.blocks import DIMS, block_rows
from mabs_dask.io.stores.guards import readable
from mabs_dask.io.stores.places import StorageOptions
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.io.stores.store import write_dataset
from mabs_dask.io.stores.workarea import WorkArea
from mabs_dask.model.alphabet import AlphabetLike, parse_alphabet
from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import CONSTRAINTS
from mabs_dask.passes.blocks import Blocks, naming_failures
from mabs_dask.passes.label import Rows, lazy_rows, storable
from mabs_dask.pipeline.session import PathLike
from mabs_dask.pipeline.settings import one_of, require_patterns, whole_number


def simulate(
    n_variants: int,
    n_samples: int,
    *,
    n_components: int,
    alphabet: AlphabetLike,
    sigma: float | None = None,
    mean_depth: float | None = None,
    missing: float = 0.0,
    constraint: str = "simplex",
    seed: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """A lazy Dataset with `y`, `true_sources` and `true_weights`, stored at `output` if given.

    Letters are uniform. Each sample's weights are uniform on the simplex or the subsimplex, or
    standard normal under `constraint="none"`. The noise is Gaussian with deviation `sigma` (0.1 by
    default) or, with `mean_depth`, binomial at Poisson depths, which are then in `depth`. A share
    `missing` of the cells is unobserved. `storage_options` are fsspec's, for an output at a URL.
    """
    n, samples = whole_number("n_variants", n_variants, 1), whole_number("n_samples", n_samples, 1)
    m, letters = whole_number("n_components", n_components, 1), parse_alphabet(alphabet)
    require_patterns(letters, m)
    one_of("constraint", constraint, CONSTRAINTS)
    if mean_depth is None:
        sigma = _within("sigma", 0.1 if sigma is None else sigma, 0, 1e12)
    elif sigma is not None:
        raise InputError("give sigma or mean_depth, not both")
    elif constraint == "none" or letters[0] < 0 or letters[-1] > 1:
        raise InputError("read counts need an alphabet between 0 and 1, and a constraint")
    else:
        mean_depth = _within("mean_depth", mean_depth, 0.01, 1e7)
    missing = _within("missing", missing, 0, 0.99)

    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if constraint == "none":
        weights = rng.standard_normal((m, samples))
    else:
        weights = rng.dirichlet(np.ones(m + (constraint == "subsimplex")), samples).T[:m]
    weights = weights[np.argsort(-weights.mean(1))]
    draw = _Draw(storable(letters), weights, sigma or 0.0, mean_depth, missing, seed)
    frame = Blocks({"y": da.empty((n, 0), chunks=(block_rows(n, samples), -1))})
    rows = lazy_rows(frame, draw, draw(0, Cells(np.empty((0, 0)))))
    data = xr.Dataset(
        {"true_sources": (("variants", "components"), rows.pop("true_sources"))}
        | {name: (DIMS, values) for name, values in rows.items()}
        | {"true_weights": (("components", "samples"), weights)},
        {"samples": np.array([f"S{j + 1}" for j in range(samples)], object)},
        stamp("data") | {"alphabet": letters.tolist(), "constraint": constraint, "seed": int(seed)},
    )
    if output is None:
        return data
    with WorkArea(
        output, kind="data", overwrite=overwrite, storage_options=storage_options
    ) as area:
        check_visible([], area.scratch)
        with watching_memory(), naming_failures("simulate"):
            write_dataset(data, area.store)
        area.publish()
    stored: xr.Dataset = xr.open_zarr(readable(area.output))
    return stored.assign_attrs(read_place(area.output).attrs)


def _within(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}")
    return float(value)


@dataclass(frozen=True)
class _Draw:
    letters: np.ndarray
    weights: np.ndarray
    sigma: float
    mean_depth: float | None
    missing: float
    seed: int

    def __call__(self, start: int, frame: Cells) -> Rows:
        rng = np.random.default_rng([self.seed, 1, start])
        sources = rng.choice(self.letters, (len(frame), len(self.weights)))
        y = sources.astype(np.float32) @ self.weights.astype(np.float32)
        rows = {"true_sources": sources, "y": y}
        absent = rng.random(y.shape, np.float32) < self.missing if self.missing else False
        if self.mean_depth is None:
            y += np.float32(self.sigma) * rng.standard_normal(y.shape, np.float32)
            y[absent] = np.nan
        else:
            rows["depth"] = depth = rng.poisson(self.mean_depth, y.shape).astype(np.int32)
            depth[absent] = 0
            with np.errstate(invalid="ignore"):
                y[:] = rng.binomial(depth, y.clip(0, 1)) / depth
        return rows
