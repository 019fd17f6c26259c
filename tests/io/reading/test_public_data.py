"""Each public data set as it stands, against counts taken from its raw text."""

import csv
import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import read


def raw_rows(path, separator="\t", skip="##"):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        lines = [line for line in file if line.strip() and not line.startswith(skip)]
    return list(csv.reader(lines, delimiter=separator))


def records(path, **settings):
    header, *rows = raw_rows(path, **settings)
    return [dict(zip(header, row, strict=True)) for row in rows]


def assert_counts(data, alt, depth):
    assert_array_equal(data.depth, depth)
    assert_allclose(data.y, np.divide(alt, np.where(np.equal(depth, 0), np.nan, depth)), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "separator", "n_labels"),
    [
        ("breast_cancer/vaf.csv", ",", 1),
        ("evolve_resequence/haplosep_example.csv", ",", 1),
        ("kidney_tumour/RK26.txt", "\t", 3),
    ],
)
def test_wide_tables(public_data, name, separator, n_labels):
    header, *rows = raw_rows(public_data / name, separator)
    data = read(public_data / name)
    assert data.samples.values.tolist() == header[n_labels:]
    assert_array_equal(data.y, [[float(cell) for cell in row[n_labels:]] for row in rows])
    first = data.variants if n_labels == 1 else data.contig
    assert first.values.tolist() == [row[0] for row in rows]


@pytest.mark.parametrize("values", ["vaf.csv", "alt.csv"])
def test_a_table_with_its_depths(public_data, values):
    folder = public_data / "breast_cancer"
    alt, depth = (
        np.array([row[1:] for row in raw_rows(folder / name, ",")[1:]], int)
        for name in ("alt.csv", "depth.csv")
    )
    data = read(folder / values, depth=folder / "depth.csv")
    assert_array_equal(data.depth, depth)
    assert_allclose(data.y, alt / depth, atol=1e-6)


def test_frequency_and_coverage_pairs(public_data):
    path = public_data / "evolve_resequence/dmelER.tsv.gz"
    rows, data = records(path), read(path)
    samples = [name.removesuffix(".cov") for name in rows[0] if name.endswith(".cov")]
    assert data.samples.values.tolist() == samples
    assert_array_equal(data.y, [[float(row[f"{s}.freq"]) for s in samples] for row in rows])
    assert_array_equal(data.depth, [[int(row[f"{s}.cov"]) for s in samples] for row in rows])
    assert data.position.values.tolist() == [int(row["pos"]) for row in rows]


@pytest.mark.parametrize("name", ["donor_mixture/mixing.tsv", "lung_tumour/tracerx.tsv"])
def test_pyclone_vi(public_data, name):
    rows, data = records(public_data / name), read(public_data / name)
    variants, samples = data.variants.values.tolist(), data.samples.values.tolist()
    assert variants == list(dict.fromkeys(row["mutation_id"] for row in rows))
    alt, depth = np.zeros((2, *data.y.shape))
    for row in rows:
        cell = variants.index(row["mutation_id"]), samples.index(row["sample_id"])
        alt[cell] = int(row["alt_counts"])
        depth[cell] = alt[cell] + int(row["ref_counts"])
    assert_counts(data, alt, depth)


@pytest.mark.filterwarnings("ignore:.*no value is observed")
def test_the_count_of_variants_that_are_not_diploid(public_data):
    path = public_data / "lung_tumour/tracerx.tsv"
    rows = records(path)
    odd = {
        row["mutation_id"]
        for row in rows
        if int(row["major_cn"]) + int(row["minor_cn"]) != 2 or row["normal_cn"] != "2"
    }
    assert read(path, diploid_only=True).attrs["left_out"] == {
        "rows that are not diploid": len(odd)
    }


@pytest.mark.parametrize("patient", ["SJBALL022609", "SJBALL031", "SJETV010"])
def test_pairtree(public_data, patient):
    path = public_data / "leukaemia" / f"{patient}.ssm"
    rows, data = records(path), read(path)
    params = json.loads(path.with_suffix(".params.json").read_text())
    assert data.samples.values.tolist() == params["samples"]
    alt, depth = ([json.loads(f"[{row[c]}]") for row in rows] for c in ("var_reads", "total_reads"))
    assert_counts(data, alt, depth)


def test_maf(public_data):
    path = public_data / "callers/test_b38_output.maf"
    rows = sorted(records(path, skip="#"), key=lambda row: int(row["Start_Position"]))
    alt = [[int(row["t_alt_count"])] for row in rows]
    depth = [
        [int(row["t_depth"]) if row["t_ref_count"] == "." else int(row["t_ref_count"]) + count]
        for row, (count,) in zip(rows, alt, strict=True)
    ]
    assert_counts(read(path), alt, depth)


def strelka(call, ref, alt):
    if "TAR" in call:
        return [call[name].split(",")[0] for name in ("TAR", "TIR")]
    reads = {base: int(call[f"{base}U"].split(",")[0]) for base in "ACGT"}
    return sum(reads.values()) - reads[alt], reads[alt]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("callers/test_varscan.vcf", lambda call, *_: (call["RD"], call["AD"])),
        ("callers/test_strelka.vcf", strelka),
        ("malaria_mixture/PG0390-C.eg.vcf.gz", lambda call, *_: call["AD"].split(",")),
    ],
)
def test_vcf(public_data, name, counts):
    header, *rows = raw_rows(public_data / name)
    pairs = [
        [
            counts(dict(zip(row[8].split(":"), cell.split(":"), strict=False)), *row[3:5])
            for cell in row[9:]
        ]
        for row in rows
    ]
    reads = np.array(pairs, int)
    covered = reads.any(axis=(1, 2))
    data = read(public_data / name)
    assert data.samples.values.tolist() == header[9:]
    assert_counts(data, reads[covered, :, 1], reads[covered].sum(axis=2))
    assert_array_equal(data.position, np.array([row[1] for row in rows], int)[covered])
    assert sum(data.attrs["left_out"].values()) == (~covered).sum()
