"""The rows of public data. docs/figures.md names each file's source."""

from functools import partial

import numpy as np
import pandas as pd

import mabs_dask as mabs
from workflows.scoreboard import scores
from workflows.scoreboard.jobs import STRAINS, TREE, Entry, Job

# As mixed in the laboratory: 3D7, Dd2, HB3 and 7G8 in each of four samples.
MALARIA = np.array([[0.9, 0.8, 0, 0], [0.1, 0.2, 0, 0], [0, 0, 0.95, 0], [0, 0, 0.05, 1]])
FREYJA = {"A": 0.367, "Alpha": 0.333, "Delta": 0.146, "Gamma": 0.077, "Beta": 0.074}


def least_squares(path, best, rival, **settings):
    """`best` is the least residual of 600 restarts. With m forced, doubts of the fit are true."""
    settings |= {"method": "lloyd"}
    residual = lambda result: result.attrs["rmse"]  # noqa: E731
    due = "^(Poor fit|Not identifiable)"
    return Job(path, settings, None, "rmse", residual, 1.01 * best, due=due, rival=rival)


def donor_genotypes(path, variants):
    table = pd.read_csv(path, sep="\t").drop_duplicates("mutation_id").set_index("mutation_id")
    carriers = [
        dict(zip(row.variant_cases.split(","), row.genotypes.split(","), strict=True))
        for row in table.loc[variants].itertuples()
    ]
    return pd.DataFrame(carriers).map({"AB": 0.5, "BB": 1.0}.get).fillna(0).to_numpy(float)


def donors(path):
    """The true shares are least squares on the true genotypes, of which 99% must be found."""
    data = mabs.read(path)
    genotypes = donor_genotypes(path, data["variants"].values)
    weights = np.linalg.lstsq(genotypes, data["y"].values)[0]

    def genotyped(result):
        if result.sizes["components"] != len(weights):
            return False
        order = mabs.match(weights, result["weights"]).order
        return np.mean(result["sources"].values[:, order] != genotypes) <= 0.01

    gap = lambda result: scores.largest_gap(weights, result["weights"])  # noqa: E731
    return Job(path, {"alphabet": "diploid"}, 4, "share", gap, 0.03, also=genotyped)


def malaria(path, samples=(0, 1, 2, 3), known=None):
    mixed = MALARIA[:, samples][MALARIA[:, samples].any(1)]
    data = mabs.read(path)
    if len(samples) < data.sizes["samples"]:
        data = data.isel(samples=list(samples))
    settings = STRAINS | ({"known": path.with_name(known)} if known else {})
    gap = lambda result: scores.largest_gap(mixed, result["weights"])  # noqa: E731
    return Job(data, settings, len(mixed), "share", gap, 0.03)


def leukaemia(path, clusters):
    """Only the number of the authors' clusters is published here, and a fifth may differ."""
    return Job(path, TREE, clusters, slack=clusters // 5)


def grouping(path, settings, labels, limit, m=None, rival=""):
    def error(result):
        known = labels.reindex(result["variants"].values)
        found = np.unique(result["sources"].values, axis=0, return_inverse=True)[1]
        found = np.where(result["outlier"].values, -1, found)
        return 1 - scores.rand_index(known.dropna(), found[known.notna()])

    return Job(path, settings, m, "1 - Rand", error, limit, rival=rival)


def lung_tumour(path):
    """The published clusters are a reference, not the truth: right is as near as PyClone-VI."""
    labels = pd.read_csv(path.with_name("published_clusters.tsv"), sep="\t", index_col=0)["cluster"]
    return grouping(path, TREE, labels, 0.31, rival="PyClone-VI 0.31")


def copy_numbers(path):
    labels = pd.read_csv(path, sep="\t").groupby("mutation_id")["cluster"].first()
    return grouping(path, TREE | {"structure": "clusters"}, labels, 0.1)


def yeast(path):
    names = pd.read_csv(path, sep="\t", index_col=0).index
    labels = pd.Series(names.str.split("-").str[1], names)
    return grouping(path, {"alphabet": "binary"}, labels, 0.3)


def colorectal(path):
    """The error is the share of one region's own clonal variants that are left in no clone."""
    tables = {"purity": path.with_name("purity.tsv"), "copy_number": path.with_name("segments.tsv")}
    data = mabs.read(path, **tables)
    y = data["y"].to_pandas().fillna(0)
    own = ((y["Set7_59"] > 0.25) & (y.drop(columns="Set7_59") < 0.02).all(axis=1)).to_numpy()
    return Job(data, TREE, None, "set aside", lambda x: x["outlier"].values[own].mean(), 0.1)


def machina(path):
    reads = pd.read_csv(path, sep="\t", skiprows=3)
    alt, ref = (
        reads.pivot(index="character_label", columns="sample_label", values=x)
        for x in ("var", "ref")
    )
    tree = path.with_name(path.stem.replace("reads", "T") + ".tree")
    above = {child: parent for parent, child in map(str.split, tree.read_text().splitlines())}
    nodes = [name for name in above if "_" not in name]

    def ancestors(name):
        return {name} | ancestors(above[name]) if name in above else set()

    home = {int(variant): name for name in nodes for variant in name.split(";")}
    sources = np.array([[home[x] in ancestors(name) for name in nodes] for x in alt.index])
    settings = TREE | {"depth": (alt + ref).to_numpy()}
    error = partial(scores.wrong_relations, sources)
    return Job((alt / (alt + ref)).to_numpy(), settings, None, "relations", error, 0.1)


def wastewater(path):
    files = {"depth": "mixture.depth.gz", "known": "barcodes.csv.gz", "groups": "lineages.yml.gz"}
    settings = STRAINS | {key: path.with_name(name) for key, name in files.items()}
    shares = np.array([[share] for share in FREYJA.values()])
    gap = lambda result: scores.largest_gap(shares, result["group_weights"])  # noqa: E731
    return Job(path, settings, None, "share", gap, 0.03, rival="Freyja")


def _entry(name, file, job, long=False, **arguments):
    return Entry(name, partial(job, **arguments), simulated=False, file=file, long=long)


_BREAST, _MIXTURES = "breast_cancer/vaf.csv", "malaria_mixture/four_mixtures.vcf.gz"
ENTRIES = [
    *(
        _entry(
            f"breast_cancer/{alphabet}-{m}",
            _BREAST,
            least_squares,
            best=best,
            rival=f"the paper's code {rival}",
            alphabet=alphabet,
            n_components=m,
        )
        for alphabet, m, best, rival in [
            ("heterozygous", 2, 0.04206, 0.0452),
            ("heterozygous", 3, 0.03005, 0.0334),
            ("diploid", 2, 0.03496, 0.0391),
            ("diploid", 3, 0.02131, 0.0251),
        ]
    ),
    _entry(
        "haplosep",
        "evolve_resequence/haplosep_example.csv",
        least_squares,
        best=0.03071,
        rival="haploSep 0.0364",
        n_components=5,
        **STRAINS,
    ),
    _entry("donor_mixture", "donor_mixture/mixing.tsv", donors),
    _entry("PG0390-C", "malaria_mixture/PG0390-C.eg.vcf.gz", malaria, samples=(1,)),
    _entry("four_mixtures", _MIXTURES, malaria),
    *(_entry(f"four_mixtures/{x + 1}", _MIXTURES, malaria, samples=(x,)) for x in range(4)),
    _entry("four_mixtures/known", _MIXTURES, malaria, known="strains.tsv"),
    _entry("SJBALL031", "leukaemia/SJBALL031.ssm", leukaemia, clusters=5),
    _entry("SJBALL022609", "leukaemia/SJBALL022609.ssm", leukaemia, clusters=17),
    _entry("lung_tumour", "lung_tumour/tracerx.tsv", lung_tumour),
    _entry("lung_genome", "lung_genome/counts.tsv", lambda path: Job(path, TREE, 1)),
    _entry("colorectal_genomes", "colorectal_genomes/counts.tsv.gz", colorectal, long=True),
    _entry("simulated_copy_number", "simulated_copy_number/synthetic.tsv", copy_numbers),
    *(_entry(f"machina/{x}", f"simulated_trees/reads_seed{x}.tsv", machina) for x in (0, 2, 3)),
    _entry("yeast_evolution", "yeast_evolution/trajectories.tsv", yeast),
    _entry("wastewater", "wastewater/mixture.tsv", wastewater),
]
