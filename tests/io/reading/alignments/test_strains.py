"""From six BAM files to the shares and the sequences of five strains."""

import numpy as np
import pysam
import pytest
from scipy.optimize import linear_sum_assignment

import mabs_dask as mabs
from tests.io.reading.alignments.reads import mixture, piled_up


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strains")
    genomes, shares = mixture(folder)
    return sorted(folder.glob("*.bam")), folder / "ref.fasta", genomes, shares


def test_each_row_has_the_reads_and_the_whole_depth_that_bcftools_counts(mixed):
    paths, reference, genomes, _ = mixed
    data, expected = mabs.read(paths, reference=reference), piled_up(paths, reference)
    alleles = list(zip(data["position"].values.tolist(), data["alt"].values, strict=True))
    for (position, alt), y, depth in zip(
        alleles, data["y"].values, data["depth"].values, strict=True
    ):
        bases = expected["genome", position]
        assert depth.tolist() == np.sum(list(bases.values()), axis=0).tolist()
        assert np.rint(y * depth).tolist() == bases[alt]
    own = reference.read_text().split()[-1]
    true = {(at + 1, x[at]) for x in genomes for at in range(len(own)) if x[at] != own[at]}
    assert len(true) > len({position for position, _ in true}) + 20  # sites with three bases
    assert sorted(alleles) == sorted(true)


def test_one_fit_finds_the_strains_and_their_sequences(mixed, cli, tmp_path):
    paths, reference, genomes, shares = mixed
    store, fasta = tmp_path / "out.zarr", tmp_path / "strains.fasta"
    settings = "--alphabet", "binary", "--constraint", "simplex", "--reference", reference
    assert (done := cli("fit", *paths, *settings, "-o", store)).status == 0, done.err
    weights = mabs.open_result(store)["weights"].values
    assert len(weights) == 5
    errors = np.abs(shares[:, None] - weights).max(axis=2)
    true, found = linear_sum_assignment(errors)
    assert errors[true, found].max() < 0.015

    assert cli("export", store, "--fasta", fasta, "--reference", reference).status == 0
    with pysam.FastxFile(str(fasta)) as records:
        written = np.array([list(record.sequence) for record in records])[found]
    called = written != "N"
    assert (written == np.array([list(genome) for genome in genomes]))[called].all()
    assert called.mean() > 0.99
    assert cli("report", store).status == 0
