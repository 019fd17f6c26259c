"""Calls beside the depths of all positions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputWarning, convert, fit, open_result, read
from mabs_dask.io.reading.join import ranges
from mabs_dask.pipeline.session import open_session
from tests.io.reading.test_vcf import GATK, vcf_text

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

NAN = np.nan
IVAR = "REGION\tPOS\tREF\tALT\tREF_DP\tALT_DP\tTOTAL_DP\tPASS\n"
LENGTH = 300


def lines(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def ivar(*calls):
    return IVAR + lines((*site, max(0, n - k), k, n, "TRUE") for *site, k, n in calls)


def with_known(data, depth, known):
    given = {"overwrite": False, "progress": None, "storage_options": None, "alphabet": "binary"}
    with open_session(data, depth, None, None, "result", known=known, **given) as session:
        return session.data


def sites(data):
    return list(
        zip(*(data[n].values.tolist() for n in ("contig", "position", "ref", "alt")), strict=True)
    )


@pytest.fixture
def study(save):
    """Three samples of the first three of four lineages, on two contigs that have gaps."""
    rng = np.random.default_rng(0)
    shares = np.array([[0.7, 0, 0.2], [0.3, 0.5, 0], [0, 0.5, 0.8], [0, 0, 0]])
    genome = [(contig, position) for contig in ("c2", "c1") for position in range(1, LENGTH + 1)]
    depth = rng.poisson(900, (len(genome), 3)) * (rng.random((len(genome), 3)) > 0.2)
    rows = np.sort(rng.choice(len(genome), 150, replace=False))
    genotypes = np.eye(4, dtype=int)[rng.integers(0, 4, len(rows))]
    reads = rng.binomial(depth[rows], genotypes @ shares)
    variants = [(*genome[row], "A", "G") for row in rows]
    calls, depths = [], []
    for n in range(3):
        own = [
            (*v, k, d) for v, k, d in zip(variants, reads[:, n], depth[rows, n], strict=True) if k
        ]
        calls.append(save(ivar(*own), f"week_{n}.variants.tsv"))
        # As Freyja writes them, and as samtools does with and without -a.
        listed = [(*site, *"A" * (n == 0), d) for site, d in zip(genome, depth[:, n], strict=True)]
        depths.append(save(lines(x for x in listed if x[-1] or n < 2), f"week_{n}.depth"))
    table = lines((*v, *g) for v, g in zip(variants, genotypes, strict=True))
    known = save("chrom\tpos\tref\talt\tw\tx\ty\tz\n" + table, "lineages.tsv")
    return (
        calls,
        depths,
        known,
        variants,
        reads,
        depth[rows],
        shares,
        dict(zip(genome, depth, strict=True)),
    )


@pytest.mark.parametrize("in_ranges", [False, True])
def test_a_site_with_reads_but_no_call_is_0(study, tmp_path, monkeypatch, in_ranges):
    calls, depths, known, variants, reads, depth, _, everywhere = study
    if in_ranges:
        monkeypatch.setattr(ranges, "RANGE_CELLS", 2000)
        monkeypatch.setattr(ranges, "_FEWEST_ROWS", 20)
        monkeypatch.setattr("mabs_dask.io.reading.source.PART_BYTES", 100)
    for data, kept in (
        (read(calls, depth=depths[::-1]), reads.any(axis=1)),
        (convert(calls, tmp_path / "out", depth=depths), reads.any(axis=1)),
        (with_known(calls, depths, known), depth.any(axis=1)),
    ):
        assert sites(data) == [variants[row] for row in np.flatnonzero(kept)]
        assert_array_equal(data.depth, depth[kept])
        assert_allclose(data.y, reads[kept] / np.where(depth[kept], depth[kept], NAN), rtol=1e-6)
        runs = zip(*(data[f"covered_{n}"].values for n in ("contig", "start", "end")), strict=True)
        covered = [(contig, at) for contig, start, end in runs for at in range(start, end + 1)]
        assert covered == [site for site, each in everywhere.items() if each.any()]


def test_a_lineage_without_calls_is_found_absent(study, cli, tmp_path):
    calls, _, known, *_, shares, _ = study
    flags = "--alphabet", "binary", "--constraint", "simplex", "-m", "4", "-o", tmp_path / "out"
    assert cli("fit", *calls, "--depth", tmp_path / "*.depth", "--known", known, *flags).status == 0
    assert_allclose(open_result(tmp_path / "out")["weights"], shares, atol=0.01)


def test_one_sample(study):
    calls, depths, known, _, _, depth, shares, _ = study
    result = fit(calls[0], depth=depths[0], known=known, alphabet="binary", n_components=4)
    assert result.sizes["variants"] == np.count_nonzero(depth[:, 0])
    assert_allclose(result["weights"][:, 0], shares[:, 0], atol=0.01)


def test_a_known_allele_is_never_0_for_being_named_otherwise(save):
    calls = save(
        ivar(("c", 1, "A", "G", 5, 10), ("c", 2, "A", "G", 5, 10), ("c", 4, "AA", "GG", 5, 10))
    )
    freyja = save(lines(("c", at, "A", 10) for at in range(1, 9)), "freyja")
    panel = "1 G A 0 1/2 A T 0 1/3 C A 0 1/5 A G 0 1/6 C T 0 1/7 A C 0 1/8 A T 0 1"
    known = save("pos ref alt x y\n" + panel.replace("/", "\n") + "\n", "known")
    data = with_known(calls, freyja, known)
    added = data.isel(variants=data.y.values[:, 0] == 0)
    assert sites(added) == [
        ("c", *x) for x in ((2, "A", "T"), (3, "A", "C"), (7, "A", "C"), (8, "A", "T"))
    ]
    assert_array_equal(added["known"], [[0, 1], [1, 0], [0, 1], [0, 1]])


@pytest.mark.parametrize(
    ("panel", "alts"),
    [
        ("chrom pos ref alt x y\nc 1 A G 0/0 1/1\nc 2 A C,T 1/1 2/2\n", "GTC"),
        ("chrom pos x y\nc 1 A G\nc 2 A C\n", "G"),
        ("CHR POS COUNTED ALT x y\nc 1 G A 0 2\nc 2 A C 0 2\n", "G"),
    ],
)
def test_without_a_base_in_the_depths_only_the_panels_reference_is_believed(save, panel, alts):
    calls, depths = save(ivar(("c", 1, "A", "G", 5, 10))), save("c\t1\t10\nc\t2\t9\n", "d")
    data = with_known(calls, depths, save(panel, "known"))
    assert ("".join(data.alt.values), set(data.ref.values)) == (alts, {"A"})
    assert any("reference base" in why for why in data.attrs["left_out"]) == (alts == "G")


def test_a_merged_vcf_and_one_file_for_all_samples(save):
    records = [("A", "T", ".", "AD", "3,1", "."), ("A", "T", ".", "AD", ".,9", "1,1")]
    depths = save("#CHROM\tPOS\tbam/T.bam\tbam/N.bam\n1\t1\t30\t4\n1\t2\t2\t9\n", "all.depth")
    data = read(save(vcf_text(GATK, records)), depth=depths)
    assert_array_equal(data.y, [[0.25, 0], [NAN, 0.5]])
    assert_array_equal(data.depth, [[4, 30], [0, 2]])


def test_an_indel_that_is_set_aside_is_no_0(save):
    calls = [
        save(ivar(("c", 1, "A", "-C", k, 10), ("c", 2, "A", "G", 1, 2)), f"s{k}") for k in (5, 11)
    ]
    depths = [save("c\t1\t10\nc\t2\t2\n", f"s{k}.depth") for k in (5, 11)]
    with pytest.warns(InputWarning, match="set aside"):
        data = read(calls, depth=depths)
    assert_array_equal(data.y, [[0.5, NAN], [0.5, 0.5]])
    assert_array_equal(data.depth, [[10, 0], [2, 2]])


def test_depths_that_do_not_fit_their_samples(study, save, refusal):
    calls, depths, *_ = study
    others = [save(path.read_text(), name) for path, name in zip(depths, "abc", strict=True)]
    with pytest.warns(InputWarning, match="taken in that order"):
        assert read(calls, depth=others).equals(read(calls, depth=depths))
    with pytest.warns(InputWarning, match="none for week_2"):
        read(calls, depth=depths[:2])
    assert "2 columns of depths" in refusal(calls, depth=others[:2])
    assert "named after it" in refusal(calls, depth=[depths[1], *others[1:]])
    assert "contigs alike" in refusal(calls[0], depth=save("other\t1\t5\n"))
    assert "line 2" in refusal(calls[0], depth=save("c1\t1\t5\nc1\t2\t-5\n"))
    assert "samtools depth" in refusal(calls[0], depth=save("id,A\nv,5\n"))
    assert "no sites" in refusal(save("id,A.ref,A.alt\nv,5,1\n", "t"), depth=depths[0])


def test_tables_of_values_and_of_depths_by_chromosome(save):
    values, depths = (
        [
            save(f"chrom,pos,A,B\n{contig},5,{cells}\n", f"{name}{contig}")
            for contig, cells in enumerate(both, 1)
        ]
        for name, both in (("v", ("0.1,0.2", "0.3,0.4")), ("d", ("10,20", "30,40")))
    )
    assert_array_equal(read(values, depth=depths[::-1]).depth, [[10, 20], [30, 40]])


def test_freyjas_own_files(public_data, save):
    folder = public_data / "wastewater"
    known = save("variant,x,y\nG174T,1,0\nG500A,0,1\nA1T,1,0\n")
    with pytest.warns(InputWarning, match="matches only|set aside"):
        data = with_known(folder / "mixture.tsv", folder / "mixture.depth.gz", known)
    matched = data.isel(variants=data["known"].notnull().all("known_components").values)
    assert matched.position.values.tolist() == [174, 500]
    assert_array_equal(matched.depth, [[78622], [27354]])
    assert_allclose(matched.y, [[6670 / 78622], [0]], rtol=1e-6)


def test_a_sample_without_any_call(study, save):
    calls, depths, known, _, _, depth, *_ = study
    save(IVAR, calls[0].name)
    alone, beside = (with_known(calls[:n], depths[:n], known) for n in (1, 3))
    for data in (alone, beside):
        seen = data.depth.values[:, 0] > 0
        assert_array_equal(data.depth.values[seen, 0], depth[depth[:, 0] > 0, 0])
        assert not data.y.values[seen, 0].any()


def test_the_few_reads_of_a_known_allele_are_kept(save):
    calls = save(vcf_text(GATK, [("A", "T,C,G", ".", "AD", "68,30,1,1")], ["S"]))
    known = save("chrom pos ref alt x y\n1 1 A C 0 1\n", "known")
    data = with_known(calls, save("chr1\t1\t100\n", "S.depth"), known)
    assert data.alt.values.tolist() == ["T", "C"]
    assert_allclose(data.y, [[0.3], [0.01]], rtol=1e-6)


def test_a_header_may_have_its_columns_in_any_order(save):
    calls = [save(ivar((1, at, "A", "G", 5, 10)), f"s{at}") for at in (1, 2)]
    depths = save("s2,note,Pos,s1,Chr\n7,x,1,10,１\n10,y,2,8,1.0\n", "depths")
    assert_array_equal(read(calls, depth=depths).depth, [[10, 7], [8, 10]])
