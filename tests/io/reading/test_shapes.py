"""One known matrix, written in every shape, is read back exactly or refused by name."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputError, InputWarning, read
from mabs_dask.io.reading.join import ranges
from mabs_dask.io.reading.tables import shapes

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

ROWS = 24
DEPTH = np.random.default_rng(0).integers(40, 400, (ROWS, 3))
ALT = np.random.default_rng(1).binomial(DEPTH, np.random.default_rng(2).uniform(0, 0.9, (ROWS, 3)))
CELLS = {"ref": DEPTH - ALT, "alt": ALT, "depth": DEPTH, "vaf": ALT / DEPTH}
SITES = {"chrom": ["chr1"] * ROWS, "pos": 1000 + 37 * np.arange(ROWS), "ref": "A", "alt": "G"}
NAMES = [["Primary", "Relapse", "Met"], ["T1", "T2", "T3"], ["day_0", "day_7", "day_30"]]
SPELLINGS = {
    "ref": ["ref_count", "RD", "refReads", "REF_DP", "Ref Counts", "n_ref", "wt_reads"],
    "alt": ["alt_count", "AD", "varReads", "ALT_DP", "Var Counts", "n_alt", "mut_reads"],
    "depth": ["depth", "total", "DP", "cov", "total_reads"],
    "vaf": ["vaf", "freq", "AF", "allele_frequency"],
}
RECIPES = [
    ("ref", "alt"),
    ("alt", "depth"),
    ("depth", "ref"),
    ("vaf", "depth"),
    (*CELLS,),
    ("vaf",),
]


def annotations(rng):
    """Columns of numbers that are no samples, under usual names and under unheard-of ones."""
    made = {
        "cluster": rng.integers(0, 4, ROWS),
        "gnomAD_AF": rng.random(ROWS).round(5),
        "CADD": rng.uniform(0, 40, ROWS).round(1),
        "copy_number": rng.integers(1, 5, ROWS),
        "pos_hg38": rng.integers(10**5, 10**8, ROWS),
        "p_value": rng.random(ROWS),
        "line": np.arange(1, ROWS + 1),
        "xqz": rng.integers(2, 9, ROWS),
        "wobble": rng.normal(0, 30, ROWS).round(2),
        "kudos": rng.integers(10**3, 10**6, ROWS),
        "effect": rng.choice(["missense", "silent"], ROWS),
    }
    return {name: made[name] for name in rng.permutation(list(made))[: rng.integers(0, 5)]}


def random_table(rng):
    """The table, its samples' names, whether it has depths, and its annotations."""
    samples, extra = NAMES[rng.integers(len(NAMES))], annotations(rng)
    labels = [SITES, {"mutation": [f"m{i}" for i in range(ROWS)]}][rng.integers(2)]
    roles = {role: rng.choice(SPELLINGS[role]) for role in RECIPES[rng.integers(len(RECIPES))]}
    shape = rng.choice(["plain", "groups", "two rows", "long", "cells", "bases"])
    counted = shape != "plain" and (shape in ("cells", "bases") or len(roles) > 1)
    if shape == "long":
        which = rng.choice(["sample", "Sample ID", "timepoint", "mouse"])
        parts = [
            {**labels, which: s, **extra, **{n: CELLS[role][:, j] for role, n in roles.items()}}
            for j, s in enumerate(samples)
        ]
        frame = pd.concat(map(pd.DataFrame, parts))
        frame = frame.sort_index(kind="stable") if rng.integers(2) else frame
        return frame[rng.permutation(frame.columns)], samples, counted, extra
    form = rng.choice(["{s}.{n}", "{s}_{n}", "{n}_{s}", "{s} ({n})"])
    mark, first, second = [(",", "ref", "alt"), ("/", "alt", "depth")][rng.integers(2)]
    columns = {}
    for j, s in enumerate(samples):
        if shape == "plain":
            columns[s] = CELLS["vaf"][:, j]
        elif shape == "cells":
            pairs = zip(CELLS[first][:, j], CELLS[second][:, j], strict=True)
            columns[s] = [f"{a}{mark}{b}" for a, b in pairs]
        elif shape == "bases":
            labels, reads = SITES, {"A": CELLS["ref"][:, j], "G": ALT[:, j]}
            columns |= {f"{s}-{base}": reads.get(base, 0) for base in "ACGT"}
        else:
            for role, n in roles.items():
                name = (s, n) if shape == "two rows" else form.format(s=s, n=n)
                columns[name] = CELLS[role][:, j]
    before = dict(list(extra.items())[: rng.integers(len(extra) + 1)])
    frame = pd.DataFrame({**labels, **before, **columns, **extra})
    if shape == "two rows":
        names = [name if isinstance(name, tuple) else (name, "") for name in frame.columns]
        frame.columns = pd.MultiIndex.from_tuples(names)
    return frame, samples, counted, extra


def test_random_layouts_are_read_exactly_or_refused_by_name(save):
    refused = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        frame, samples, counted, extra = random_table(rng)
        content = frame.to_csv(sep=rng.choice(list(",\t;")), index=False)
        shown = f"seed {seed}:\n{content[:600]}"
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                data = read(save(content))
        except InputError as error:
            refused, message = refused + 1, str(error)
            data = None
        if data is None:
            assert any(name in message for name in (*extra, *samples)), (message, shown)
            assert re.search("--(labels|decimal)", message), (message, shown)
            continue
        assert data.samples.values.tolist() == samples, shown
        assert_allclose(data.y, CELLS["vaf"], rtol=1e-6, err_msg=shown)
        assert_array_equal(data.get("depth", 0), DEPTH * counted, err_msg=shown)
    assert refused < 20


def long_table(**more):
    sites = {"id": np.tile([f"m{i}" for i in range(ROWS)], 3), "vaf": CELLS["vaf"].T.ravel()}
    return pd.DataFrame(sites | {k: np.repeat(v, ROWS) for k, v in more.items()}).to_csv(
        index=False
    )


def test_a_column_of_samples_under_any_name(save):
    path = save(long_table(cage=[4, 8, 2]))
    with pytest.warns(InputWarning, match="'cage' is read as naming.*--sample-column"):
        assert read(path).samples.values.tolist() == ["4", "8", "2"]
    assert_allclose(read(path, sample_column="cage").y, CELLS["vaf"])
    assert read(path, format="table", labels="cage").y.shape == (3 * ROWS, 1)


def test_samples_named_by_two_columns(save, refusal):
    path = save(long_table(patient=["P", "P", "Q"], day=[0, 7, 7]))
    assert "--sample-column" in refusal(path)
    assert "add it to --sample-column" in refusal(path, sample_column="day")
    data = read(path, sample_column=["patient", "day"])
    assert data.samples.values.tolist() == ["P_0", "P_7", "Q_7"]
    assert_allclose(data.y, CELLS["vaf"])


def test_a_second_sample_that_starts_far_down(save, monkeypatch):
    lines = [f"m{i},{day},0.{day}5\n" for day in (1, 2) for i in range(1500)]
    path = save("id,day,vaf\n" + "".join(lines))
    assert_array_equal(read(path).y, [[0.15, 0.25]] * 1500)
    monkeypatch.setattr(shapes, "AHEAD_ROWS", 100)
    assert_array_equal(read(path).y, [[0.15, 0.25]] * 1500)
    with pytest.warns(InputWarning) as caught:
        read(save("id,cage,vaf\n" + "".join(line.replace(",", ",c", 1) for line in lines)))
    assert "if cage names further ones, pass --sample-column" in str(caught[0].message)


def test_one_barcode_beside_the_real_samples(save):
    lines = "".join(f"m{i},P1,30,10,0.25,0.5\n" for i in range(1500))
    data = read(save("id,Tumor_Sample_Barcode,t_ref_count,t_alt_count,A,B\n" + lines))
    assert_array_equal(data.y, [[0.25, 0.5]] * 1500)


def test_a_long_table_with_two_columns_of_values_is_refused(save, refusal):
    path = save(long_table(sample=list("ABC"), other=[0.1, 0.2, 0.3]).replace("vaf", "level"))
    assert re.search("'sample'.*level, other.*--labels", refusal(path))
    assert_allclose(read(path, labels="other").y, CELLS["vaf"])


def test_one_sample_whose_genes_recur_stays_as_it_is(save):
    data = read(save("gene,change,vaf\nTP53,R175H,0.4\nTP53,R273C,0.1\nKRAS,G12D,0.3\n"))
    assert_array_equal(data.y, [[0.4], [0.1], [0.3]])


def test_names_that_recur_in_other_genes(save):
    lines = [
        f"{g},{c},{s},0.{i}{j}1\n"
        for i, (g, c) in enumerate(["KG", "NG", "KQ", "TR", "TS"])
        for j, s in enumerate("AB")
    ]
    data = read(save("gene,change,sample,vaf\n" + "".join(lines)))
    assert_allclose(data.y, np.arange(5)[:, None] / 10 + [0.001, 0.011])


@pytest.mark.parametrize(
    "content",
    [
        "pos,allele,A,B\n5,ref,3,4\n5,alt,1,4\n9,ref,5,0\n9,alt,0,2\n",
        "sample,pos,ref,base,count\nA,5,C,C,3\nA,5,C,T,1\nB,5,C,T,4\nB,5,C,C,4\nA,9,G,G,5\nB,9,G,A,2\n",
        "sample,pos,ref,A,C,G,T\nA,5,C,0,3,0,1\nB,5,C,0,4,0,4\nA,9,G,0,0,5,0\nB,9,G,2,0,0,0\n",
        "pos,A.ref_fwd,A.ref_rev,A.alt_fwd,A.alt_rev,B.ref_fwd,B.ref_rev,B.alt_fwd,B.alt_rev\n"
        "5,1,2,0,1,2,2,3,1\n9,5,0,0,0,0,0,1,1\n",
        "pos\tA:AD\tB:AD\n5\t3,0,1\t3,1,4\n9\t5,0\t0,2\n",
        "pos,exon,A,B\n5,3/11,1/4 (25%),4/8 (50%)\n9,7/11,0/5 (0%),2/2 (100%)\n",
        "pos,A_reads,A_depth,B_depth,B_reads\n5,1,4,8,4\n9,0,5,2,2\n",
        "pos,A.major_count,A.minor_count,B.major_count,B.minor_count\n5,3,1,4,4\n9,5,0,0,2\n",
        "pos,A.ref_freq,A.alt_freq,A.dp,B.ref_freq,B.alt_freq,B.dp\n5,.75,.25,4,.5,.5,8\n9,1,0,5,0,1,2\n",
        ",alt,alt,total,total\n,A,B,A,B\npos,,,,\n5,1,4,4,8\n9,0,2,5,2\n",
    ],
)
def test_further_shapes(save, content):
    data = read(save(content))
    assert data.samples.values.tolist() == ["A", "B"]
    assert_array_equal(data.y, [[0.25, 0.5], [0, 1]])
    assert_array_equal(data.depth, [[4, 8], [5, 2]])
    assert_array_equal(data.position, [5, 9])


def test_two_counts_or_a_decimal_comma(save, refusal):
    path = save("id\tA\tB\nu\t58,45\t26,21\nv\t14,86\t11,22\nw\t24,13\t62,17\n")
    assert re.search("'58,45' in column 'A'.*--decimal ',' or --format counts", refusal(path))
    assert read(path, decimal=",").y[0, 0] == 58.45
    assert read(path, format="counts").depth[0, 0] == 103
    assert read(save(path.read_text().replace("24,13", "24,03"))).y[0, 0] == 58.45
    with pytest.warns(InputWarning, match="reference reads, then"):
        assert read(save("id,A\nu,58/45\nv,14/86\n")).depth[0, 0] == 103
    assert "line 1502: '7' in column 'A' is no pair" in refusal(
        save("id,A\n" + "u,45/103\n" * 1500 + "v,7\n")
    )


def test_counts_that_look_like_other_things(save):
    assert read(save("id\tA.AD\nu\t225,207\nv\t130,101\n")).depth[0, 0] == 432
    assert read(save("id\tA.AD\tA.DP\nu\t1,207\t2,000\n")).depth[0, 0] == 2000
    assert read(save("id,A,B,seen\nu,0.1,0.2,3/2020\nv,0.3,0.4,5/2021\n")).y.shape == (2, 2)
    assert read(save("id,vaf,dp,normal_vaf,normal_dp\nu,0.5,8,0,9\n")).depth.item() == 8
    with pytest.warns(InputWarning, match="A_k, A_n and the like.*S.alt and S.depth"):
        read(save("id,A_k,A_n,B_k,B_n\nu,10,90,4,70\nv,3,80,40,60\n"))


def test_purity_and_copy_numbers_of_a_wide_table(save, refusal):
    header = "id,major_cn,minor_cn,A.ref,A.alt,B.ref,B.alt\n"
    rows = "u,2,0,3,1,4,4\nv,NA,1,5,0,0,2\n"
    purity = "Tumour content,,,85%,,,0.4\n"
    for content in (header + purity + rows, purity + header + rows, header + rows + purity):
        data = read(save(content))
        assert_allclose(data.purity, [0.85, 0.4], rtol=1e-6)
        assert_array_equal(data.data_vars["major_cn"], [2, np.nan])
    assert "is no purity" in refusal(save(header + purity.replace("0.4", "-3") + rows))
    assert "at the top" in refusal(save(header + rows * 600 + purity))


def test_ivar_filters_and_counts_every_allele(save):
    header = "REGION\tPOS\tREF\tALT\tREF_DP\tALT_DP\tTOTAL_DP\tPASS\n"
    lines = (
        "c\t5\tA\tG\t0\t90\t100\tTRUE\nc\t5\tA\tT\t0\t10\t100\tTRUE\nc\t9\tC\tT\t9\t1\t10\tFALSE\n"
    )
    files = [save(header + lines, "mixed.tsv"), save(header, "wild.tsv")]
    data = read(files, absent="reference")
    assert_allclose(data.y, [[0.9, 0], [0.1, 0]], rtol=1e-6)
    assert_array_equal(data.depth, np.full((2, 2), 100))
    assert data.attrs["left_out"] == {"rows that fail FILTER": 1}
    assert len(read(files[0], keep_filtered=True).y) == 3


def test_pools_have_their_own_major_alleles(save):
    header = "##chr\tpos\trc\tmajor_alleles(maa)\tminor_alleles(mia)\tmaa_1\tmaa_2\tmia_1\tmia_2\n"
    data = read(
        save(
            header + "2L\t5\tA\tAG\tGA\t3/4\t6/8\t1/4\t2/8\n2L\t9\tC\tCT\tNN\t5/5\t2/2\t0/5\t0/2\n"
        )
    )
    assert_array_equal(data.y, [[0.25, 0.75], [0, 1]])
    assert data.alt.values.tolist() == ["G", "T"]


def test_counts_by_base_join_other_files(save):
    one = save("2L\t5\tA\t3:0:1:0:0:0\n", "one.sync")
    two = save("chrom,pos,ref,alt,two.ref,two.alt\n2L,5,A,C,4,4\n")
    assert_array_equal(read([one, two]).y, [[0.25, 0.5]])


def test_absent_needs_sites_to_be_absent(save, refusal):
    path = save("id,A,B\nv,0.5,NA\nw,0.5,0.25\n")
    with pytest.warns(InputWarning, match="--absent changes nothing"):
        assert np.isnan(read(path, absent="reference").y[0, 1])
    assert "missing or reference" in refusal(path, absent="zero")


@pytest.mark.parametrize(
    "labels",
    [
        {"CHR": ["1"] * ROWS, "Position": SITES["pos"]},
        {"site": [f"chr1:{pos}:A>G" for pos in SITES["pos"]]},
        {"name": [f"1_{pos}" for pos in SITES["pos"]], "cluster": 3},
        {"Hugo": [f"g{i}" for i in range(ROWS)]},
    ],
    ids=lambda labels: next(iter(labels)),
)
@pytest.mark.parametrize("in_order", [0, 12, ROWS])
def test_depths_are_matched_in_any_order(save, monkeypatch, labels, in_order):
    if "Hugo" not in labels:  # which the first rows must show to be the genes
        monkeypatch.setattr(ranges, "RANGE_CELLS", 500)
        monkeypatch.setattr(ranges, "_FEWEST_ROWS", 7)
    genes = {"gene": [f"g{i}" for i in range(ROWS)]}
    values = pd.DataFrame(SITES | genes | dict(zip("ABC", CELLS["vaf"].T, strict=True)))
    counts = pd.DataFrame(
        labels | {f"{s}_dp": DEPTH[:, j] for j, s in ((2, "C"), (0, "A"), (1, "B"))}
    )
    order = [*range(in_order), *reversed(range(in_order, ROWS))]
    depth = save(counts.iloc[order].to_csv(index=False), "depth.csv")
    assert_array_equal(read(save(values.to_csv(index=False)), depth=depth).depth, DEPTH)


def test_depths_that_only_their_order_can_pair(save, refusal):
    values = save("id,A\nu,0.5\nv,0.25\n")
    with pytest.warns(InputWarning, match="paired in order"):
        assert_array_equal(read(values, depth=save("A\n8\n4\n", "d")).depth, [[8], [4]])
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        assert "more rows" in refusal(values, depth=save("A\n8\n4\n2\n", "d"))
    assert "several rows match 'u'" in refusal(values, depth=save("id,A\nv,8\nu,4\nu,2\n", "d"))
