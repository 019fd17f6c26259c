"""Several files: parts of one genome, or different samples."""

import random
import statistics
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mabs_dask import InputWarning, convert, read
from mabs_dask.io.reading import blocks, shelf
from tests.io.reading.parts.calls import (
    CONTIGS,
    SAMPLES,
    assert_rows,
    expected,
    only,
    random_records,
    vcf_bytes,
    write,
)

pytestmark = pytest.mark.filterwarnings(
    "error:(?!.*are not listed):mabs_dask.InputWarning", "ignore:.*are not listed"
)


def on(records, contig):
    return [record for record in records if record.contig == contig]


@pytest.mark.parametrize("kind", ["plain", "gzip", "bgzf tbi", "bcf csi"])
def test_chromosomes_in_any_order_and_samples_too(records, tmp_path, kind):
    orders = {"chrX": "CAB", "chr2": "ABC", "chrM": "ABC", "chr10": "BCA"}
    # A header that names its own contig alone says nothing of their order.
    files = [
        write(tmp_path / contig, vcf_bytes(on(records, contig), order, [contig]), kind)
        for contig, order in orders.items()
    ]
    data = convert(files, tmp_path / "out")
    assert data.samples.values.tolist() == list(SAMPLES)
    assert_rows(data, *expected(records))
    some = read(files, region="10:50000-300000", samples="C,A")
    rows, left_out = expected(
        records, "CA", lambda r: r.contig == "chr10" and 50_000 <= r.position <= 300_000
    )
    assert_rows(some, rows, left_out | {"samples not selected": 1})


def test_a_header_gives_the_order_of_the_chromosomes(records, tmp_path):
    order = CONTIGS[::-1]
    files = [write(tmp_path / c, vcf_bytes(on(records, c), contigs=order), "bgzf") for c in CONTIGS]
    assert_rows(read(files), *expected([r for contig in order for r in on(records, contig)]))


@pytest.mark.parametrize("kind", ["bgzf", "bgzf tbi"])
def test_shards_of_a_chromosome_must_not_overlap(records, tmp_path, kind):
    edge = next(n for n in range(300, 400) if records[n].position > records[n - 1].position)
    late = write(tmp_path / "late", vcf_bytes(records[edge:]), kind)
    assert_rows(
        read([late, write(tmp_path / "early", vcf_bytes(records[:edge]), kind)]), *expected(records)
    )
    early = write(tmp_path / "early", vcf_bytes(records[: edge + 1]), kind)
    with pytest.warns(InputWarning) as said:
        data = read([early, late])
    assert f"overlap at 10:{records[edge].position}, so" in str(said[0].message)
    assert data.samples.values.tolist() == [f"{f}:{s}" for f in ("early", "late") for s in SAMPLES]


def test_a_chromosome_that_some_samples_lack(records, tmp_path):
    autosomes, sex = records[:400], only(records[400:], "CA")
    files = [
        write(tmp_path / "x", vcf_bytes(sex, "CA"), "bgzf"),
        write(tmp_path / "autosomes", vcf_bytes(autosomes), "bgzf"),
    ]
    with pytest.warns(InputWarning, match="x lacks the samples B"):
        assert_rows(read(files), *expected(autosomes + sex))


def test_tables_sync_files_and_stores_by_chromosome(save, tmp_path, refusal):
    one = save("chrom,pos,gene,A.ref,A.alt,B.ref,B.alt\n10,5,AR,3,1,1,1\n", "one.csv")
    two = save("chrom,pos,B.ref,B.alt,A.ref,A.alt\n9,7,0,2,1,3\n", "two.csv")
    convert(two, tmp_path / "two.zarr")
    for files in ([one, two], [one, tmp_path / "two.zarr"]):
        data = read(files)
        assert (data.samples.values.tolist(), "gene" in data.coords) == (["B", "A"], False)
        assert_array_equal(data.y, [[1, 0.75], [0.5, 0.25]])
    fractions = save("chrom,pos,A,B\n11,5,0.5,0.25\n", "fractions.csv")
    assert "parts of one genome, but only one has depth" in refusal([one, fractions])
    arms = [
        save("3R\t5\tA\t1:3:0:0:0:0\t2:2:0:0:0:0\n", "3R.sync"),
        save("2L\t5\tC\t0:0:3:1:0:0\t0:0:0:4:0:0\n", "2L.sync"),
    ]
    assert_array_equal(read(arms).y, [[0.25, 1], [0.75, 0.5]])


def test_files_of_own_variants_stay_samples_though_they_do_not_overlap(records, tmp_path):
    """Callers give every file's sample the same name."""
    files = [write(tmp_path / c, vcf_bytes(on(records, c), "A"), "plain") for c in CONTIGS]
    assert read(files, absent="reference").samples.values.tolist() == list(CONTIGS)
    assert read(files).samples.values.tolist() == ["A"]


def side_by_side(listed, absent):
    """Each file has one sample, and lists some records."""
    tables = [
        expected([replace(r, id=".") for r in records], [name])[0]
        for name, records in listed.items()
    ]
    sites = {}
    for column, rows in enumerate(tables):
        for *site, alts, depths in rows:
            sites.setdefault(tuple(site), {})[column] = alts[0], depths[0]
    typical = [statistics.median_low(row[-1][0] for row in rows) for rows in tables]
    blank = [(0, depth if absent == "reference" else 0) for depth in typical]
    ranks = list(dict.fromkeys(site[0] for site in sites))
    return [
        (*site, *zip(*(sites[site].get(n, blank[n]) for n in range(len(tables))), strict=True))
        for site in sorted(sites, key=lambda site: (ranks.index(site[0]), site[1]))
    ]


@pytest.fixture(scope="module")
def listed():
    """By sample, most of the records that have reads. One sample's are in no order."""
    rng, records = random.Random(2), random_records(seed=3)
    records = [replace(r, id=".") for r in records if len(r.alleles) == 2]
    own = {
        name: only([r for r in records if any(r.counts[name] or ()) and rng.random() > 0.1], name)
        for name in SAMPLES
    }
    rng.shuffle(own["B"])
    return own


@pytest.mark.parametrize("absent", ["missing", "reference"])
def test_samples_are_matched_range_by_range(listed, tmp_path, absent):
    files = [write(tmp_path / n, vcf_bytes(own, n), "bgzf") for n, own in listed.items()]
    data = convert(files, tmp_path / "out", absent=absent)
    assert_rows(data, side_by_side(listed, absent))
    if absent == "missing":
        assert f"{np.isnan(data.y.values).mean():.0%} of cells" in data.attrs["warnings"][0]
    part = read(files, absent=absent, region="chr10")
    xr.testing.assert_equal(part, data.compute().isel(variants=data.contig.values == "chr10"))


def test_a_file_for_each_sample_and_chromosome(listed, tmp_path):
    listed = {name: listed[name] for name in "AC"}
    files = [
        write(tmp_path / f"{name}.{contig}.vcf", vcf_bytes(on(own, contig), name), "bgzf tbi")
        for contig in CONTIGS[::-1]
        for name, own in listed.items()
    ]
    data = read(files)
    assert data.samples.values.tolist() == ["A", "C"]
    assert_rows(data, side_by_side(listed, "missing"))
    indexed = read(files, region="chrX")
    for file in files:
        file.with_suffix(".vcf.tbi").unlink()
    xr.testing.assert_identical(indexed, read(files, region="chrX"))


def test_a_site_that_a_file_has_twice(listed, tmp_path, refusal):
    again = next(record for record in listed["A"] if record.passes)
    other = write(tmp_path / "C", vcf_bytes(listed["C"], "C"), "plain")
    same = write(tmp_path / "A", vcf_bytes([again, *listed["A"], again], "A"), "plain")
    data = read([same, other])
    assert_rows(data, side_by_side({name: listed[name] for name in "AC"}, "missing"))
    assert data.attrs["left_out"]["repeated lines"] == 2
    write(same, vcf_bytes([*listed["A"], replace(again, counts={"A": [1, 77]})], "A"), "plain")
    site = " ".join(map(str, [again.contig, again.position, *again.alleles]))
    assert f"A: {site!r} occurs twice" in refusal([same, other])


@pytest.mark.parametrize("labels", [["a", "", "é\n"], ["a|b", "c", "|"], ["a", 2, None], [""], []])
def test_labels_come_back_from_the_shelf_as_they_were(labels):
    block = blocks.Block(np.zeros((len(labels), 2)), labels={"id": np.array(labels, object)})
    assert shelf._unpack(b"".join(shelf._pack(block))).labels["id"].tolist() == labels
