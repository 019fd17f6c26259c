"""How well trees are found: in the field scenarios, in public simulations, and from three samples.

python -m workflows.accuracy.tumours_check [NAME ...] [--seeds 5] [--data FOLDER] [--support 60]
"""

import argparse
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

import mabs_dask as mabs
from workflows.accuracy import field_scenarios

DIMS = ("variants", "samples")


def dataset(case):
    copies = {"major_cn": ("variants", case.major_cn), "minor_cn": ("variants", case.minor_cn)}
    cells = {"y": (DIMS, case.y), "depth": (DIMS, case.depth)}
    return xr.Dataset(cells | copies | {"purity": ("samples", case.purity)})


def fit(data, structure="tree", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mabs.FitWarning)
        return mabs.fit(data, alphabet="heterozygous", structure=structure, **settings)


def scores(case, result):
    """The error of ω as a multiple of the oracle's, and the share of right relations."""
    sources = result["sources"].values
    error = field_scenarios.score(case, result["weights"].values, sources)[0]
    return error / field_scenarios.oracle(case), field_scenarios.relations_right(case, sources)


def rand_index(first, second):
    """Adjusted for chance."""
    table = pd.crosstab(np.asarray(first), np.asarray(second)).to_numpy()
    both, rows, columns, every = (
        np.sum(x * (x - 1) / 2) for x in (table, table.sum(1), table.sum(0), table.sum())
    )
    chance = rows * columns / every
    return (both - chance) / ((rows + columns) / 2 - chance)


def copy_number_agreement(folder):
    path = Path(folder) / "simulated_copy_number/synthetic.tsv"
    result, truth = (
        fit(path, "clusters"),
        pd.read_csv(path, sep="\t").groupby("mutation_id").first(),
    )
    return rand_index(truth["cluster"][result["variants"].values], result["clone"].values)


def machina_relations(folder, seed):
    """The share of right relations in one of the tumours that were simulated for MACHINA."""
    folder = Path(folder) / "simulated_trees"
    reads = pd.read_csv(folder / f"reads_seed{seed}.tsv", sep="\t", skiprows=3)
    alt, ref = (
        reads.pivot(index="character_label", columns="sample_label", values=x)
        for x in ("var", "ref")
    )
    edges = map(str.split, (folder / f"T_seed{seed}.tree").read_text().splitlines())
    above = {child: parent for parent, child in edges}
    nodes = [name for name in above if "_" not in name]

    def ancestors(name):
        return {name} | ancestors(above[name]) if name in above else set()

    home = {int(variant): name for name in nodes for variant in name.split(";")}
    sources = np.array([[home[x] in ancestors(name) for name in nodes] for x in alt.index])
    result = fit((alt / (alt + ref)).to_numpy(), depth=(alt + ref).to_numpy())
    return field_scenarios.relations_right(
        SimpleNamespace(sources=sources), result["sources"].values
    )


def supported_parents(seed):
    """For each clone found in a tumour of three samples: its parent's support, and if it is right.

    A clone stands for the true one that most of its variants are in. Its true parent is the nearest
    ancestor that some clone stands for.
    """
    case = field_scenarios.clone_tree(np.random.default_rng(seed), 400, 3, 4 + seed % 5, 200)
    result = fit(dataset(case))
    clone, parents = result["clone"].values, result["parent"].values
    true = [np.bincount(case.clone[clone == x], minlength=1).argmax() for x in range(len(parents))]
    for index, parent in enumerate(parents):
        due = case.parents[true[index]]
        while due >= 0 and due not in true:
            due = case.parents[due]
        right = due == (true[parent] if parent >= 0 else -1)
        yield float(result["parent_support"][index, parent]), right


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(field_scenarios.TUMOURS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--data", help="the folder of public data")
    parser.add_argument("--support", type=int, default=60, help="tumours of three samples")
    options = parser.parse_args()
    fit(dataset(field_scenarios.clone_tree(np.random.default_rng(0), 100, 4, 3, 100, True)))
    print(f"{'scenario':16}{'error':>7}{'relations':>10}{'CPU s':>7}{'slowest':>8}  m")
    for name in options.names:
        runs = []
        for seed in range(options.seeds):
            case, start = field_scenarios.make(name, seed), time.process_time()
            result = fit(dataset(case))
            taken = time.process_time() - start
            runs.append((*scores(case, result), taken, result.sizes["components"]))
        error, relations, taken, _ = np.median(runs, axis=0)
        slowest, found = max(run[2] for run in runs), [run[3] for run in runs]
        print(
            f"{name:16}{error:7.2f}{relations:10.4f}{taken:7.1f}{slowest:8.1f}  {found}", flush=True
        )
    if options.data:
        print(
            f"simulated_copy_number: adjusted Rand index {copy_number_agreement(options.data):.3f}"
        )
        shares = [f"{machina_relations(options.data, seed):.3f}" for seed in (0, 2, 3)]
        print(f"simulated_trees: right relations {', '.join(shares)}")
    if options.support:
        support, right = np.array(
            [x for s in range(options.support) for x in supported_parents(s)]
        ).T
        for low, high in ((0.9, 1.01), (0.5, 0.9), (0, 0.5)):
            part = right[(low <= support) & (support < high)]
            print(f"support from {low}: {part.mean():.1%} of {len(part)} parents are right")


if __name__ == "__main__":
    main()
