"""The troubles of real studies in tests/cases/reports, each beside its twin without the trouble."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from workflows.scoreboard import scores
from workflows.scoreboard.jobs import STRAINS, TREE, Entry, Job

FOLDER = Path(__file__).parents[2] / "tests/cases/reports"
TRUTH = json.loads((FOLDER / "truth.json").read_text())
# A clone of ten variants at depth 150 has a prevalence within this.
SHARE = 0.05


def strains(case, files, known=None, **settings):
    truth, folder = TRUTH[case], FOLDER / case
    settings = STRAINS | settings | ({"known": folder / known} if known else {})

    def gap(result):
        return scores.largest_gap(truth["weights"], result["weights"].sel(samples=truth["samples"]))

    data = [folder / file for file in files.split()]
    return Job(data, settings, len(truth["weights"]), "share", gap, SHARE)


def tumour(case, file, **tables):
    truth, folder = TRUTH[case], FOLDER / case
    reading = {key: folder / table for key, table in tables.items()}

    def gap(result):
        columns = [truth["samples"].index(name) for name in result["samples"].values]
        return scores.largest_gap(np.array(truth["prevalence"])[:, columns], result["prevalence"])

    return Job(folder / file, TREE | {"reading": reading}, len(truth["ccf"]), "share", gap, SHARE)


def marked_clones(case, result):
    """The clone of each variant that the case is about."""
    if "position" in result.coords:
        sites = zip(result["contig"].values, result["position"].values, strict=True)
        names = [f"{contig}:{position}" for contig, position in sites]
    else:
        names = result["variants"].values
    return result["clone"].values[np.isin(names, TRUTH[case]["marked"])]


def mostly_in(case, clone):
    return lambda result: np.mean(marked_clones(case, result) == clone) >= 0.8


def no_ccf_in_remission(result):
    return bool(result["ccf"].sel(samples="Remission").isnull().all())


def _jobs():
    """For each case: the job, what else it asks, and its clean twin."""
    ivar = " ".join(f"{{0}}s{number}.tsv" for number in range(1, 5))
    absent = {"reading": {"absent": "reference"}}
    purity = {"purity": "purity.tsv"}

    def counts(case):
        return tumour(case, "counts.tsv"), tumour(case, "clean.tsv")

    def lineages(case):
        return (strains(case, file, "lineages.tsv") for file in ("calls.vcf", "clean.vcf"))

    def segments(case):
        tables = ("segments.tsv", "clean_segments.tsv")
        return (tumour(case, "calls.vcf", copy_number=table, **purity) for table in tables)

    def naming(pattern, also=lambda result: True):
        return {"due": pattern, "excuses": True, "also": also}

    def never(result):
        return False

    def no_shares(result):
        return bool(result["weights"].sel(samples="NTC").isnull().all())

    return {
        "split_alleles": (*(strains("split_alleles", f"{x}.vcf") for x in ("split", "clean")), {}),
        "dropout": (*lineages("dropout"), naming("QD.4.*QD.5.*week3|week3.*QD.4.*QD.5")),
        "blank_control": (*lineages("blank_control"), naming("NTC", no_shares)),
        "ivar_depth": (
            *(strains("ivar_depth", ivar.format(x), **absent) for x in ("", "clean/")),
            {"due": "s3"},
        ),
        "remission": (*counts("remission"), naming("Remission", no_ccf_in_remission)),
        "purity_too_high": (*counts("purity_too_high"), naming("Node", never)),
        "germline": (*counts("germline"), {"also": mostly_in("germline", -1)}),
        "lost_mutations": (*counts("lost_mutations"), {"also": mostly_in("lost_mutations", 0)}),
        "ffpe": (
            *(tumour("ffpe", file, **purity) for file in ("calls.vcf", "clean.vcf")),
            naming("Resection.*(damage|formalin)"),
        ),
        "neutral_tail": (*counts("neutral_tail"), {}),
        "facets_23": (*segments("facets_23"), {}),
        "male_x": (*segments("male_x"), naming(r"\bX\b")),
    }


def _entries():
    for case, (job, twin, asks) in _jobs().items():
        yield case, replace(job, **asks)
        yield f"{case}/clean", twin
    yield "split_alleles/unsplit", strains("split_alleles", "unsplit.vcf")


ENTRIES = [Entry(name, lambda _, job=job: job, simulated=False) for name, job in _entries()]
