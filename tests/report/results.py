"""Results built from docs/store.md alone, so that tests choose every value that is shown."""

import numpy as np
import xarray as xr

from mabs_dask.io.stores.store import consolidate, stamp

ROWS = ("sources", "confidence", "outlier")


def make_result(
    n=40, samples=6, m=3, alphabet=(0, 0.5), constraint="subsimplex", bootstrap=0, gaps=0, seed=0
):
    rng = np.random.default_rng(seed)
    sources = rng.choice(alphabet, (n, m)).astype(np.float32)
    if constraint == "none":
        weights = rng.normal(size=(m, samples))
    else:
        weights = rng.dirichlet(np.ones(m + (constraint == "subsimplex")), samples).T[:m]
    y = sources @ weights + rng.normal(0, 0.02, (n, samples))
    y[rng.random(y.shape) < gaps] = np.nan
    outlier = np.arange(n) % 19 == 7
    patterns, counts = np.unique(sources[~outlier], axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    preview = np.sort(rng.permutation(n)[:2000])
    result = xr.Dataset(
        {
            "weights": (("components", "samples"), weights),
            "sources": (("variants", "components"), sources),
            "confidence": ("variants", rng.beta(6, 0.3, n).astype(np.float32)),
            "outlier": ("variants", outlier),
            "sigma": ("samples", np.full(samples, 0.02)),
            "pattern_values": (("patterns", "components"), patterns[order]),
            "pattern_counts": ("patterns", counts[order]),
            "singular_values": ("directions", 10 / np.arange(1, 1 + min(n, samples, 20))),
            "evidence": ("candidates", [0.0, -12.5]),
            "preview_row": ("preview", preview),
            "preview_y": (("preview", "samples"), y[preview]),
        },
        {
            "components": np.arange(m),
            "candidates": [m, m + 1],
            "samples": text(f"S{j}" for j in range(samples)),
            "variants": text(f"v{i}" for i in range(n)),
            "contig": ("variants", text(f"chr{1 + 2 * i // n}" for i in range(n))),
            "position": ("variants", 10 * np.arange(1, n + 1)),
            "ref": ("variants", text("A" * n)),
            "alt": ("variants", text("G" * n)),
        },
        stamp("result")
        | {"alphabet": list(alphabet), "n_components": m, "constraint": constraint, "auto": True}
        | {"method": "em", "seed": seed, "bootstrap": bootstrap, "converged": True, "warnings": []}
        | {
            "rmse": 0.02,
            "r_squared": 0.97,
            "expected_wrong": 0.01,
            "outlier_share": outlier.mean(),
        },
    )
    for name in ROWS:
        dims = ("preview", *result[name].dims[1:])
        result[f"preview_{name}"] = (dims, result[name].values[preview])
    if constraint != "none":
        result["background"] = ("samples", 1 - weights.sum(axis=0))
    if bootstrap:
        result.coords["quantiles"] = [0.05, 0.25, 0.75, 0.95]
        spread = np.array([-0.05, -0.02, 0.02, 0.05])[:, None, None]
        result["weight_quantiles"] = (("quantiles", "components", "samples"), weights + spread)
        result["agreement"] = (("variants", "components"), rng.choice([1, 1, 0.85], (n, m)))
    return result


def make_windows(windows=6, rows=20, samples=4, m=3, bootstrap=0):
    """Window 1 was not fitted; window 2 lacks the last component and has a warning."""
    whole = make_result(windows * rows, samples, m, (0, 1), bootstrap=bootstrap)
    index = np.arange(windows)
    small = ["weights", "background", "sigma"] + ["weight_quantiles"] * bool(bootstrap)
    result = whole[list(ROWS) + ["agreement"] * bool(bootstrap)]
    scale = xr.DataArray(np.where(index == 1, np.nan, 1 - 0.5 * index / windows), dims="windows")
    result = result.assign({name: scale * whole[name] for name in small})
    window = index.repeat(rows)
    result["sources"].values[window == 1] = np.nan
    result["confidence"].values[window == 1] = np.nan
    result["outlier"].values[window == 1] = False
    result["sources"].values[window == 2, -1] = np.nan
    result["weights"].values[index == 2, -1] = np.nan
    messages = {1: "too few variants", 2: 'Poor fit: try "more", or fewer\nNot converged: go on'}
    result.attrs = {key: value for key, value in whole.attrs.items() if key != "r_squared"}
    return result.assign(
        window=("variants", window),
        window_contig=("windows", whole["contig"].values[::rows]),
        window_start=("windows", whole["position"].values[::rows]),
        window_end=("windows", whole["position"].values[rows - 1 :: rows]),
        window_rows=("windows", np.full(windows, rows)),
        window_fitted=("windows", index != 1),
        window_message=("windows", text(messages.get(i, "") for i in index)),
        window_components=("windows", np.select([index == 1, index == 2], [0, m - 1], m)),
        window_rmse=0.02 / scale,
        window_expected_wrong=0.01 * scale,
    ).assign_attrs(window=str(rows))


def text(labels):
    return np.array(list(labels), dtype=object)


def exported_part(result):
    """Without what only the report reads, since each variable of a store takes its time."""
    return result.drop_dims(["preview", "patterns", "directions", "candidates"], errors="ignore")


def save(result, path, rows=None):
    """Write a store with `rows` rows in a chunk."""
    encoding = {
        name: {"chunks": (rows or len(variable), *variable.shape[1:])}
        for name, variable in result.variables.items()
        if "variants" in variable.dims
    }
    result.to_zarr(path, zarr_format=3, consolidated=False, encoding=encoding)
    consolidate(path)
    return path


def make_clones(m=5, samples=4, n=60, structure="tree", parent=None, bootstrap=0, seed=0):
    """Every fourth clone from 3 on may as well be a child of clone 0, or else a root."""
    rng = np.random.default_rng(seed)
    if parent is None:
        parent = [-1] + [c - 1 if rng.random() < 0.5 else rng.integers(c) for c in range(1, m)]
    m, tree = len(parent), structure == "tree"
    carriers, support = np.eye(m), np.eye(m + 1)[parent]
    for child, above in enumerate(parent):
        carriers[:, child] += carriers[:, above] * (above >= 0)
        if child % 4 == 3:
            support[child] *= 0.625
            support[child, 0 if above else -1] = 0.375
    purity = rng.uniform(0.4, 0.9, samples)
    own = rng.dirichlet(np.full(m, 0.5), samples).T * purity
    prevalence = carriers @ own

    result = make_result(n, samples, m, bootstrap=bootstrap, seed=seed).drop_dims("patterns")
    result = result.drop_vars("agreement", errors="ignore")
    clone = np.where(result["outlier"], -1, np.arange(n) % m).astype(np.int16)
    sources = 0.5 * (carriers if tree else np.eye(m))[clone].astype(np.float32)
    preview, dims = result["preview_row"].values, ("components", "samples")
    multiplicity = rng.choice([1, 1, 1, 2], n).astype(np.int8)
    fitted = (prevalence[clone] * multiplicity[:, None] / 2)[preview]
    result = result.assign(
        weights=(dims, own if tree else prevalence),
        background=("samples", 1 - purity),
        sources=(("variants", "components"), sources),
        clone=("variants", clone),
        multiplicity=("variants", multiplicity),
        prevalence=(dims, prevalence),
        ccf=(dims, prevalence / purity),
        purity=("samples", purity),
        clone_size=("components", np.bincount(clone[clone >= 0], minlength=m)),
        parent=("components", np.array(parent, np.int16)),
        parent_support=(("components", "parents"), support),
        preview_clone=("preview", clone[preview]),
        preview_sources=(("preview", "components"), sources[preview]),
        preview_fitted=(("preview", "samples"), fitted),
        preview_y=(("preview", "samples"), rng.binomial(200, fitted) / 200),
    ).assign_attrs(structure=structure)
    if bootstrap:
        spread = xr.DataArray([0.8, 0.9, 1.1, 1.2], dims="quantiles")
        result["weight_quantiles"] = spread * result["weights"]
        result["prevalence_quantiles"] = spread * result["prevalence"]
    return result if tree else result.drop_vars(["parent", "parent_support", "background"])


def with_analysis(result, reason=6):
    """What newer fits add to `make_clones`. Its outliers have this reason, by default a tail."""
    rng, dims = np.random.default_rng(1), ("variants", "samples")
    m, aside, parent = result.sizes["components"], result["outlier"].values, result["parent"].values
    ccf = result["ccf"].values[result["clone"].values]
    ccf = (ccf * rng.uniform(0.9, 1, ccf.shape)).astype(np.float32)
    depth = rng.integers(50, 500, ccf.shape).astype(np.float32)
    meanings = "kept outlier no_tree no_copies excluded germline tail damage"
    flags = {"flag_values": list(range(8)), "flag_meanings": meanings}
    # In the second tree the last clone has changed places with its parent.
    other = parent.copy()
    other[[-1, parent[-1]]] = parent[parent[-1]], m - 1
    return result.assign(
        set_aside=("variants", reason * aside.astype(np.int8), flags),
        variant_ccf=(dims, ccf),
        variant_ccf_error=(dims, depth**-0.5),
        alt_reads=(dims, (ccf * depth / 2).round()),
        total_reads=(dims, depth),
        clonal=("variants", np.where(result["clone"] == 0, 0.75, 0.0)),
        free_ccf=1.1 * result["ccf"],
        stability=("components", np.r_[np.ones(m - 1), 0.9]),
        cluster=("components", text(f"mine{i}" for i in range(m))),
        tree_parents=(("trees", "components"), [parent, other]),
        tree_probability=("trees", [0.625, 0.25]),
    ).assign_attrs(set_aside={meanings.split()[reason]: int(aside.sum())}, allelic_bias=0.21)


def make_cohort(m=30, samples=50, n=80, names=None, known=0, absent=(), rare=(), bootstrap=0):
    """A fit without a table of patterns. Each sample holds three components, the first most."""
    rng = np.random.default_rng(0)
    result = make_result(n, samples, m, (0, 1), "simplex", bootstrap).drop_dims("patterns")
    present = np.setdiff1d(np.arange(m), absent)
    weights = np.zeros((m, samples))
    for j in range(samples):
        held = rng.choice(present, min(3, len(present)), replace=False)
        weights[held, j] = np.sort(rng.dirichlet(np.ones(len(held))))[::-1]
    weights[list(rare)] *= 0.001
    weights /= weights.sum(axis=0)
    sure = 1 - rng.beta(0.05, 20, (n, m)).astype(np.float32)
    sure[:, list(rare)] = rng.uniform(0.5, 0.8, (n, len(rare)))
    sure[:, :known] = 1
    fitted = result["preview_sources"].values @ weights
    if bootstrap:
        result["weight_quantiles"] += weights - result["weights"].values
    result = result.assign(
        weights=(("components", "samples"), weights),
        preview_y=(("preview", "samples"), fitted + rng.normal(0, 0.02, fitted.shape)),
        entry_confidence=(("variants", "components"), sure),
        component_confidence=("components", sure.mean(axis=0, dtype=float) - 1e-16),
        genotyped=("components", ~np.isin(np.arange(m), rare)),
    )
    result.attrs["omitted"] = dict.fromkeys(("asb", "alpha"), "There are too many patterns.")
    return with_known(result, known, names) if known else result


def with_errors(result, error=0.012):
    result["weight_error"] = xr.full_like(result["weights"], error).where(result.weights.notnull())
    if "ccf" in result:
        result["ccf_error"] = xr.full_like(result["ccf"], 2 * error)
    return result


def with_blank(result, sample):
    """Also in windows."""
    samples = np.arange(result.sizes["samples"])
    kept = xr.DataArray(samples != sample, dims="samples")
    names = {"background", "sigma", "prevalence", "ccf", "ccf_error", "preview_y"}
    names |= {"weights", "weight_error", "weight_quantiles", "prevalence_quantiles"}
    result = result.assign({name: result[name].where(kept) for name in names & set(result)})
    warning = f"Check the input: next to nothing is observed in S{sample}, which has no shares."
    result["counted_as"] = ("samples", np.where(kept, samples, -1))
    return result.assign_attrs(warnings=[warning])


def with_set_aside(result):
    """The first three outliers are examples. The second has a reason of some later version."""
    rows, samples = np.flatnonzero(result["outlier"]), result.sizes["samples"]
    reasons = result["outlier"].values.astype(np.int8)
    reasons[rows[1]] = 9
    flags = {"flag_values": [0, 1, 9], "flag_meanings": "kept outlier moonlight"}
    depth = np.tile(100.0 + np.arange(samples), (len(rows[:3]), 1))
    y = (rows[:3, None] + np.arange(samples)) / depth
    y[0, 1] = np.nan
    return result.assign(
        set_aside=("variants", reasons, flags),
        example_row=("examples", rows[:3]),
        example_reason=("examples", reasons[rows[:3]]),
        example_y=(("examples", "samples"), y.astype(np.float32)),
        example_depth=(("examples", "samples"), depth),
    ).assign_attrs(set_aside={"outlier": len(rows) - 1, "no_tree": 0, "moonlight": 1})


def make_founders(names=("A1", "B2", "C3"), known=3, **shape):
    """In windows."""
    result = make_windows(m=len(names), **shape)
    result["entry_confidence"] = xr.ones_like(result["sources"]).where(result["sources"].notnull())
    return with_known(result, known, names)


def with_known(result, known, names):
    result["known"] = ("components", np.arange(result.sizes["components"]) < known)
    if names is not None:
        result.coords["components"] = text(names)
    sites = {"matched": result.sizes["variants"] - 5, "matched with swapped alleles": 3}
    return result.assign_attrs(known_sites=sites | {"only in the data": 2, "only in known": 1234})
