import re

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from mabs_dask.io.exporting import columns
from tests.report.results import exported_part, make_clones, make_result, save, text


def table(result, part, path):
    mabs.export(result, **{part: path})
    return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")


@pytest.mark.parametrize(
    ("parent", "expected"),
    [
        ([-1], "(clone0:6)normal;"),
        ([-1, 0, 0, 1], "(((clone3:1)clone1:2,clone2:1)clone0:2)normal;"),
        ([-1, -1, 0], "((clone2:2)clone0:2,clone1:2)normal;"),
    ],
)
def test_newick_is_rooted_in_normal_cells(tmp_path, parent, expected):
    mabs.export(make_clones(n=6, parent=parent), newick=tmp_path / "t.nwk")
    assert (tmp_path / "t.nwk").read_text() == expected + "\n"


def test_a_large_newick_tree_gives_back_every_parent(tmp_path):
    result = make_clones(128, n=300)
    mabs.export(result, newick=tmp_path / "t.tree")
    parents, open_groups, closed = {}, [[]], []
    for token in re.findall(r"[()]|clone\d+|normal", (tmp_path / "t.tree").read_text()):
        if token == "(":
            open_groups.append([])
        elif token == ")":
            closed = open_groups.pop()
        else:
            node = -1 if token == "normal" else int(token[5:])
            parents |= dict.fromkeys(closed, node)
            closed = []
            open_groups[-1].append(node)
    assert [parents[clone] for clone in range(128)] == result["parent"].values.tolist()


def test_variants_are_streamed_with_their_clones(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 7)
    result = make_clones()
    found = table(
        save(exported_part(result), tmp_path / "r.zarr", 16), "variants", tmp_path / "v.tsv"
    )
    assert list(found.columns[-4:]) == ["clone", "probability", "outlier", "multiplicity"]
    assert list(found["variant"]) == list(result["variants"].values)
    assert list(found["clone"].isna()) == list(found["outlier"]) == list(result["outlier"])
    assert list(found["clone"].fillna(-1)) == list(result["clone"])
    assert list(found["multiplicity"]) == list(result["multiplicity"])
    np.testing.assert_allclose(found["probability"], result["confidence"], atol=1e-6)


def test_odd_names_stay_in_their_cells(tmp_path):
    names = ['a,"b"', "c\nd", "=1+1"]
    copies = np.arange(9).reshape(3, 3)
    result = make_clones(2, 3, n=3).assign_coords(samples=text(names), variants=text(names))
    result["multiplicity"] = (("variants", "samples"), copies)
    found = table(result, "variants", tmp_path / "v.csv")
    np.testing.assert_array_equal(found[[f"multiplicity_{name}" for name in names]], copies)
    safe = [*names[:2], "'=1+1"]
    assert list(found["variant"]) == safe
    assert list(table(result, "fractions", tmp_path / "f.csv")["sample"]) == safe * 2


def test_fractions_have_a_line_for_each_clone_and_sample(tmp_path):
    result = make_clones(parent=[-1, 0, 1, 1], bootstrap=10)
    found = table(result, "fractions", tmp_path / "f.tsv").set_index(["clone", "sample"])
    for column, expected in {
        "ccf": result["ccf"],
        "prevalence": result["prevalence"],
        "weight": result["weights"],
        "prevalence_q95": result["prevalence_quantiles"][3],
        "weight_q25": result["weight_quantiles"][1],
    }.items():
        np.testing.assert_allclose(found[column].unstack(), expected, rtol=1e-9)
    np.testing.assert_allclose(found.loc[2, "purity"], result["purity"])
    first = found.xs("S0", level="sample")
    assert list(first["parent"].fillna(-1)) == [-1, 0, 1, 1]
    assert list(first["parent_support"]) == [1, 1, 1, 0.625]
    assert list(first["n_variants"]) == list(result["clone_size"])


@pytest.mark.parametrize(
    ("result", "added"),
    [
        (make_clones(), {"variants.tsv", "fractions.tsv", "tree.nwk"}),
        (make_clones(structure="clusters"), {"variants.tsv", "fractions.tsv"}),
        (make_result().assign_coords(clone=("variants", range(40))), set()),
    ],
)
def test_the_default_files_suit_the_structure(cli, tmp_path, result, added):
    assert cli("export", save(exported_part(result), tmp_path / "r.zarr")).status == 0
    written = {path.name.removeprefix("r.") for path in tmp_path.iterdir()}
    assert written == {"zarr", "weights.tsv", "sources.tsv", "sources.vcf"} | added


@pytest.mark.parametrize(
    ("result", "part", "name", "cause"),
    [
        (make_clones(structure="clusters"), "newick", "t.nwk", "--structure tree gives"),
        (make_result(), "fractions", "f.tsv", "--structure tree or clusters"),
        (make_clones(), "newick", "t.tsv", "ends in .nwk"),
        (make_clones(2).assign(parent=("components", [1, 0])), "newick", "t.nwk", "damaged"),
    ],
)
def test_what_cannot_be_written_is_named(tmp_path, result, part, name, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.export(result, **{part: tmp_path / name})
    assert not list(tmp_path.iterdir())


def test_stray_reads_are_in_the_table_of_sources(tmp_path):
    stray = np.arange(40) / 100
    found = table(make_result().assign(stray=("variants", stray)), "sources", tmp_path / "s.tsv")
    np.testing.assert_allclose(found["stray"], stray)
