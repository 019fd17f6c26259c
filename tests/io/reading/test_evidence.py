"""A column is a sample on the evidence of its name and its values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputWarning, read

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

RNG = np.random.default_rng(0)
ROWS = 30
Y = RNG.random((ROWS, 3)).round(4)
FRACTION, SCORE = RNG.random(ROWS).round(4), RNG.uniform(0, 40, ROWS).round(2)
WHOLE, FLAG = RNG.integers(1, 6, ROWS), RNG.integers(0, 2, ROWS)


def table(y=Y, names="ABC", **more):
    frame = pd.DataFrame(y, [f"v{i}" for i in range(len(y))], list(names))
    return frame.assign(**more).to_csv(index_label="id")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((n, FRACTION) for n in ("gnomAD_AF", "ExAC_ALL", "1000g2015aug_all", "AF_popmax", "MAF")),
        *((n, FRACTION) for n in ("pop_freq", "p.value", "SIFT", "mean_vaf", "GC", "CCF", "AF")),
        *((n, SCORE) for n in ("CADD_PHRED", "TLOD", "Quality", "Copy Number", "logR")),
        *((n, WHOLE) for n in ("Cluster", "cloneID", "cluster_id", "Entrez_Gene_Id", "total_cn")),
        ("is_driver", FLAG),
        ("X", np.arange(1, ROWS + 1)),
    ],
)
def test_annotations_are_labels_and_are_named(save, name, values):
    data = read(save(table(**{name: values})))
    assert_array_equal(data.y, Y)
    assert data.attrs["left_out"] == {f"columns of numbers read as labels ({name})": 1}


@pytest.mark.parametrize("values", [WHOLE, SCORE, -WHOLE, WHOLE * 10**7, np.full(ROWS, 2)])
def test_a_column_on_another_scale_is_a_label_unless_it_is_asked_for(save, values):
    path = save(table(other=values))
    with pytest.warns(InputWarning, match="read as labels.*: other; --samples"):
        assert_array_equal(read(path).y, Y)
    assert_array_equal(read(path, labels="other").y, Y)
    assert_array_equal(read(path, samples="A,other").y, np.c_[Y[:, 0], values])


@pytest.mark.parametrize(
    "names",
    [
        ["GC_1", "GC_2", "Normal"],
        ["0_min", "30_min", "control"],
        ["pos_ctrl", "Clone_A", "population 2"],
        ["WT_1", "MUT_1", "Ref"],
        ["P1_N", "P1_T", "Con"],
        ["AD_1", "AD_2", "CN_1"],
        ["S1_ccf", "S2_ccf", "S3_ccf"],
    ],
)
def test_samples_with_suggestive_names(save, names):
    data = read(save(table(names=names)))
    assert (data.samples.values.tolist(), data.attrs["left_out"]) == (names, {})


GENERAL = {
    "copy numbers": RNG.integers(0, 6, (ROWS, 3)),
    "measured copy numbers beside a normal": np.c_[np.full(ROWS, 2), Y[:, :2] * 4],
    "signals of different gain": RNG.normal(size=(ROWS, 3)) * [0.05, 1, 20],
    "signals of two levels": RNG.choice([-1, 1], (ROWS, 3)),
    "noisy mixtures": np.c_[Y[:, 0], RNG.choice([0, 1], (ROWS, 2)) + RNG.normal(0, 0.3, (ROWS, 2))],
    "one sample beyond 1": Y[:, :1] * [0.4, 0.9, 2.5] + Y / 50,
    "counts with a normal": RNG.poisson([3, 900, 1200], (ROWS, 3)),
    "a normal of zeros": np.c_[np.zeros(ROWS), Y[:, :2]],
    "one mistyped value": np.where(Y[0, 0] == Y, 45.5, Y),
}


@pytest.mark.parametrize("kind", GENERAL)
@pytest.mark.parametrize("names", ["ABC", ["a_cn", "b_cn", "c_cn"], ["clone_x", "clone_y", "bulk"]])
def test_general_values_load_as_they_are(save, kind, names):
    assert_array_equal(read(save(table(GENERAL[kind], names))).y, GENERAL[kind])


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (table(Y[:, :2], "AB", u=WHOLE, v=SCORE), {"labels": ["u", "v"]}),
        (table(Y[:, :2], "AB", u=WHOLE, v=SCORE), {"samples": "A,B"}),
        (table(Y[:, :2], "AB", u=FRACTION * 3), {"labels": "u"}),
        (table(Y[:, :2], ["A_vaf", "B_vaf"], u=FRACTION), {"labels": "u"}),
        (table(Y[:, :2] * 100, "AB", u=WHOLE), {"labels": "u", "percent": True}),
        (table(Y[:, :2], "AB", u_ref=WHOLE, u_alt=WHOLE), {"samples": "A,B"}),
    ],
    ids=range(6),
)
def test_two_readings_are_refused_until_a_flag_settles_them(save, refusal, content, flags):
    message = refusal(save(content))
    assert " u" in message
    assert "--samples, or the others in --labels" in message
    data = read(save(content), **flags)
    assert data.samples.values.tolist() == ["A", "B"]
    assert_allclose(data.y, Y[:, :2])


def test_a_normal_sample_among_percentages(save, refusal):
    y = Y * [0.9, 100, 100]
    assert "--percent" in refusal(save(table(y)))
    assert_allclose(read(save(table(y)), percent=True).y, y / 100)


def test_doubts_that_values_cannot_settle_give_a_warning(save):
    with pytest.warns(InputWarning, match="only 0 and 1: other; --labels"):
        assert read(save(table(other=FLAG))).y.shape == (ROWS, 4)
    with pytest.warns(InputWarning, match="'sample' names each row.*--transpose"):
        read(save(table().replace("id,", "sample,")))


def test_the_counts_of_a_caller_do_not_displace_the_samples(save):
    counts = dict.fromkeys(["t_ref_count", "t_alt_count", "n_ref_count", "n_alt_count"], WHOLE)
    path = save(table(**counts))
    assert_array_equal(read(path).y, Y)
    assert_array_equal(read(path, samples="t").depth[:, 0], 2 * WHOLE)


@pytest.mark.parametrize(
    "names", [["0", "140", "240"], ["24", "0.5", "6"], ["2019", "2021", "2020"]]
)
def test_time_points_above_fractions_are_a_header(save, names):
    data = read(save(table(names=names).replace("id,", "lineage,")))
    assert data.samples.values.tolist() == names
    assert_array_equal(data.y, Y)


def test_time_points_of_yeast(public_data):
    path = public_data / "yeast_evolution/trajectories.tsv"
    frame, data = pd.read_csv(path, sep="\t", index_col=0), read(path)
    assert data.samples.values.tolist() == list(frame.columns)
    assert_allclose(data.y, frame)
