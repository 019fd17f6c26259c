"""`mabs inspect`, and the messages that say what to do next."""

import io
import shlex
from pathlib import Path

import pytest

from mabs_dask.cli import mabs

CASES = Path(__file__).parents[1] / "cases"


def test_it_shows_how_a_table_is_understood(cli, tmp_path):
    path = tmp_path / "my counts.csv"
    path.write_text("id,cluster,A.ref,A.alt,B.ref,B.alt\nTP53,1,30,10,0,0\nAR,2,5,5,6,2\n")
    outcome = cli("inspect", path, "--drop-invariant", "--samples", "B,A")
    assert (outcome.status, outcome.err) == (0, "")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert lines[:12] == [
        "format table",
        "data 2 variants × 2 samples",
        "samples B, A",
        "labels variants, cluster",
        "values 0.25 to 0.5",
        "depths median 10; 8 to 40",
        "gaps 1 cells (25.0%); most in B (50.0%)",
        "left out columns of numbers read as labels (cluster): 1",
        "",
        "variants B A",
        "TP53 NA 0.25 of 40",
        "AR 0.25 of 8 0.5 of 10",
    ]
    flags = ["--samples", "B,A", "--drop-invariant", "--alphabet", "binary", "-o", "result.zarr"]
    assert shlex.split(lines[-1]) == ["mabs", "fit", str(path), *flags]
    assert list(tmp_path.iterdir()) == [path]


def test_it_shows_what_matches_the_known_genotypes(cli, tmp_path):
    data, known = tmp_path / "pools.csv", tmp_path / "founders.csv"
    data.write_text("chrom,pos,ref,alt,pool\n1,1,A,T,0.3\n1,2,C,G,0.7\n1,3,A,C,0.3\n1,4,A,G,0.7\n")
    known.write_text(
        "chrom,pos,ref,alt,3D7,Dd2\n1,1,A,T,0,1\n1,2,C,G,1,NA\n1,3,C,A,1,0\n1,9,A,G,0,1\n"
    )
    outcome = cli("inspect", data, "--known", known)
    assert (outcome.status, outcome.err) == (0, "")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert [line.removeprefix("known ") for line in lines if line.startswith("known")] == [
        "2 components: 3D7, Dd2",
        "sites 2 matched; 1 matched with swapped alleles; 1 only in the data; 1 only in known",
        "gaps 3 genotypes (37.5%); most in Dd2 (50.0%)",
    ]
    assert shlex.split(lines[-1])[2:7] == [str(data), "--known", str(known), "--alphabet", "binary"]


@pytest.mark.parametrize(
    ("name", "advice", "not_advised"),
    [
        ("tables/alt.csv", "--depth", "--percent"),
        ("tables/percent.csv", "--percent", "--depth"),
        ("tumours/conipher.tsv", "--alphabet heterozygous", "--percent"),
    ],
)
def test_the_advice_suits_the_values(cli, name, advice, not_advised):
    out = cli("inspect", CASES / name).out
    assert (advice in out, not_advised in out) == (True, False)


def test_a_missing_alphabet_lists_the_choices(cli, tmp_path):
    outcome = cli("fit", CASES / "tables/clean.csv", "-o", tmp_path / "out")
    assert outcome.status == 2
    assert all(word in outcome.err for word in ("--alphabet", "binary", "heterozygous", "diploid"))


def test_an_output_named_as_a_table_gives_a_warning(cli, tmp_path):
    err = cli("fit", "absent.csv", "--alphabet", "binary", "-o", tmp_path / "res.csv").err
    assert "res.csv will be a Zarr folder, not a .csv file; `mabs export`" in err


@pytest.mark.parametrize(
    "name", ["fit", "predict", "convert", "simulate", "demo", "report", "export"]
)
def test_every_command_that_writes_has_the_same_short_flags(name):
    flags = [set(option.opts) for option in mabs.get_command(None, name).params]
    assert {"-o", "--output"} in flags
    assert {"-q", "--quiet"} in flags


@pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")
def test_a_fit_of_standard_input_is_exported_under_a_prefix(cli, tmp_path, monkeypatch):
    content = (CASES / "tables/clean.csv").read_bytes()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    outcome = cli("fit", "-", "--alphabet", "diploid", "-m", 1, "-o", tmp_path / "out.zarr")
    assert (outcome.status, "12 variants × 3 samples" in outcome.out) == (0, True)
    assert cli("export", tmp_path / "out.zarr", "-q", "-o", tmp_path / "mine").status == 0
    assert len((tmp_path / "mine.weights.tsv").read_text().splitlines()) == 4
