import re

import numpy as np
import pytest

from mabs_dask.cli._summary import summary
from tests.report.results import (
    make_clones,
    make_cohort,
    make_founders,
    make_result,
    with_blank,
    with_errors,
    with_set_aside,
)


def table(result):
    return (
        summary(result)
        .partition("cancer cell fractions\n")[2]
        .split("\nA fraction")[0]
        .splitlines()
    )


def test_the_tree_is_drawn_beside_its_fractions():
    result = make_clones(samples=2, n=7, parent=[-1, 0, 1, 1, 0, -1])
    result["ccf"][:] = np.transpose([[0.9, 0.6, 0.25, 0.001, 0.3, 0.1], [1, 0, 0, 0, 0.5, 0]])
    result["purity"][:] = [0.8, 0.45]
    assert table(result) == [
        "clone         parent              variants   S0    S1",
        "0             none                       2  90%  100%",
        "├─1           0                          1  60%     ·",
        "│ ├─2         1                          1  25%     ·",
        "│ └─3         1 (62%) or 0 (37%)         1    ·     ·",
        "└─4           0                          1  30%   50%",
        "5             none                       1  10%     ·",
        "tumour cells                                80%   45%",
    ]


def test_a_long_chain_in_many_samples_fits_a_terminal():
    header, *clones, _, more = table(make_clones(samples=90, n=300, parent=list(range(-1, 99))))
    assert len(clones) == 100
    assert max(map(len, clones)) <= 100
    assert clones[98].split()[:2] == ["…98", "97"]
    assert more.startswith(f"and {90 - header.count(' S')} more samples")


def test_fractions_without_depths_have_no_overdispersion():
    result = make_clones().assign_attrs(error_rate=0.001, stray_share=0, erased_below=0)
    assert "reads       0.100% show the wrong allele\n" in summary(result)


def test_without_depths_stray_reads_may_be_a_low_depth():
    result = make_clones().assign_attrs(error_rate=0.001, stray_share=0.1, erased_below=0)
    assert "of sites have stray reads or a low depth" in summary(result)
    assert "stray reads, as from mismapping" in summary(result.assign_attrs(overdispersion=0.0))


def test_clusters_have_no_parents():
    header, *lines = table(make_clones(3, 1, structure="clusters"))
    assert header.split() == ["cluster", "variants", "S0"]
    assert [line.split()[0] for line in lines] == ["0", "1", "2", "tumour"]


def test_a_free_fit_that_looks_like_a_tree_says_so():
    assert "--structure tree" in summary(make_result().assign_attrs(looks_like_a_tree=True))
    assert "--structure tree" not in summary(make_result().assign_attrs(looks_like_a_tree=False))


def words(result):
    text = summary(result)
    assert max(map(len, text.splitlines())) <= 100
    return " ".join(text.split())


def test_each_figure_has_its_meaning():
    result = make_result(samples=4).assign_attrs(asb=0.05, sigma=0.02, alpha=0)
    assert "0.05, the alphabet separation boundary (ASB)" in words(result)
    assert "that is 5 times the noise" in words(result)
    assert "1% of variants are expected to have a wrong genotype" in words(result)
    assert "α" not in words(result)
    assert "pattern has 0% of the variants (α)" in words(result.assign_attrs(method="combimin"))
    assert "wrong is unknown" in words(result.assign_attrs(warnings=["Not identifiable: a."]))


def test_a_cohort_fits_a_screen_and_gives_each_samples_main_components():
    result = make_cohort(256, 30, 5, rare=[3, 99]).drop_dims("candidates")
    result["evidence"] = ("candidates", [-9000.0, -70, 0, -6, -800])
    result.coords["candidates"] = [32, 200, 256, 250, 128]
    result["weights"][:, 1] = 0
    result["weights"][[7, 40, 200], 1] = [0.3, 0.04, 0.66]
    assert len(summary(result).splitlines()) < 50
    for part in (
        "components 3 and 99: too rare to genotype",
        "evidence m = 128: -800; m = 200: -70; m = 250: -6; m = 256: 0 ",
        "(ASB) is left out. There are too many patterns.",
        "wrong in the 254 genotyped components",
        "S1 comp. 200: 0.660; comp. 7: 0.300 S2",
        "and 18 more samples",
    ):
        assert part in words(result)


def test_known_components_go_by_their_names():
    names = ["3D7", "Dd2\x1b[2J\n", "HB3", "unknown_1"]
    result = make_cohort(4, 1, names=names, known=3, absent=[2])
    result["weights"][:, 0] = [0.5, 0.3, 0, 0.2]
    for part in (
        "75 matched; 3 matched with swapped alleles; 2 only in the data; 1,234 only in known",
        "3 known, 1 newly found",
        "absent HB3: known, but in no sample",
        "sample 3D7 Dd2[2J unknown_1 S0 0.5000 0.3000 0.2000",
    ):
        assert part in words(result)


@pytest.mark.parametrize("samples", [2, 30])
def test_long_names_of_many_founders_fit(samples):
    names = [f"{'founder ' * 6}{i}" for i in range(20)]
    result = make_cohort(20, samples, names=names, known=20)
    result["weights"][:] = np.arange(1, 21)[:, None] / 210
    assert "der founder 19 0.0952 0.0952" in words(result)
    assert "sources as given" in words(result)


def test_founders_in_windows_have_their_peaks():
    result = make_founders()
    result["weights"][4, 1, 2] = 0.99
    assert "0.9900 S2, chr2:810–1,000 C3" in words(result)


def test_each_share_has_its_error_or_is_open_or_missing():
    result = with_blank(with_errors(make_result(samples=3, constraint="simplex")), 2)
    result["weights"][:, :2] = [[0.31234, 0.2], [0.6, 0.4], [0.08766, 0.4]]
    result["weight_error"][:, :2] = [[0.021, 0.004], [0.0141, np.inf], [0.0004, np.inf]]
    assert "S0 0.31±0.02 0.600±0.014 0.0877±0.0004 S1 0.200±0.004 open open S2 – – –" in words(
        result
    )
    assert "standard error" in words(result)
    assert "±" not in words(result.assign_attrs(warnings=["Not identifiable: a second fits."]))


def test_a_dot_is_a_fraction_that_is_surely_small():
    result = with_errors(make_clones(samples=4, n=7, parent=[-1]))
    result["ccf"][:] = [0.001, 0.001, np.nan, 0.001]
    result["ccf_error"][:] = [0.001, 0.2, np.nan, np.inf]
    result["purity"][:] = [0.8, 0.01, np.nan, 0]
    assert [line.split()[-4:] for line in table(result)[1:]] == [
        ["·", "0±20%", "–", "open"],
        ["80%", "1%", "–", "·"],
    ]


def test_an_open_share_is_neither_absent_nor_a_peak():
    result = with_errors(make_cohort(4, 2, names=list("ABCD"), known=4, absent=[2]))
    assert "absent C" in words(result)
    result["weight_error"][2, 0] = np.inf
    assert "absent" not in words(result)
    result = with_errors(make_founders())
    result["weights"][3:5, 1, 2] = [0.95, 0.99]
    result["weight_error"][4, 1, 2] = np.inf
    assert "0.950±0.012 S2, chr2:610–800 C3" in words(result)


def test_what_was_set_aside_is_counted_by_reason_and_shown():
    result = with_set_aside(make_result(70, 2)).assign_attrs(set_aside_alike=3, contradicted=1)
    for part in (
        "4 variants (5.7%): 3 fitting no pattern (outlier); 1 marked “moonlight”",
        "3 resemble each other",
        "In 1 variant that the fit kept, one sample's value flatly contradicts",
        "v7 outlier 7/100 – v26 moonlight 26/100 27/101 v45 outlier 45/100 46/101 These are 3 of 4",
    ):
        assert part in words(result)
    assert "v26 moonlight 0.26 0.267" in words(result.drop_vars("example_depth"))
    # Once rows are cut, the examples would go by the names of others.
    assert "26/100" not in words(result.isel(variants=slice(1, None)))
    assert "26/100" not in words(result.isel(variants=slice(30)))


@pytest.mark.parametrize("make", [make_result, make_clones, make_cohort, make_founders])
def test_no_summary_writes_nan_or_inf(make):
    result = with_blank(with_errors(make()), 1)
    result["weight_error"][..., 0, 0] = np.inf
    assert not {"nan", "inf"} & set(re.findall("[a-z]+", words(result)))
