import gzip
import os
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.io.exporting import columns, fasta
from tests.io.exporting.test_vcf import bcftools
from tests.report.results import save, text

GENOME = "ACGTACGTTTGA"


def result_of(rows, alphabet=(0, 1), **attrs):
    """A row is a contig, a position, REF, ALT and each component's value."""
    contig, position, ref, alt, *values = zip(*rows, strict=True)
    sources = np.array(values, np.float32).T
    labels = {
        "contig": text(contig),
        "position": list(position),
        "ref": text(ref),
        "alt": text(alt),
    }
    return xr.Dataset(
        {
            "sources": (("variants", "components"), sources),
            "entry_confidence": (("variants", "components"), np.ones_like(sources)),
            "outlier": ("variants", np.zeros(len(rows), bool)),
            "weights": (("components", "samples"), np.ones((len(values), 1))),
        },
        {name: ("variants", x) for name, x in labels.items()} | {"components": range(len(values))},
        {"mabs_kind": "result", "format_version": 2, "alphabet": list(alphabet)}
        | {"input_format": "vcf"}
        | attrs,
    )


def records(content):
    found = (record.partition("\n") for record in content.split(">")[1:])
    return {title: lines.replace("\n", "") for title, _, lines in found}


@pytest.fixture
def sequences(tmp_path):
    def exported(result, reference=f">c\n{GENOME}\n"):
        (tmp_path / "ref.fa").write_text(reference)
        mabs.export(result, fasta=tmp_path / "out.fa", reference=tmp_path / "ref.fa")
        return records((tmp_path / "out.fa").read_text())

    return exported


@pytest.mark.parametrize("seed", range(3))
def test_sure_alleles_give_the_consensus_of_bcftools(tmp_path, monkeypatch, sequences, seed):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 16)
    monkeypatch.setattr(fasta, "_PIECE", 37)
    rng = np.random.default_rng(seed)

    def bases(n):
        return "".join(rng.choice(list("ACGT"), n))

    genome, rows = {"a": bases(300), "unvaried": bases(61), "b": bases(120)}, []
    for contig in "ab":
        for start in range(0, len(genome[contig]), 6):
            ref, alt = (
                genome[contig][start : start + rng.choice([1, 1, 2, 5])],
                bases(rng.choice([1, 1, 2, 5])),
            )
            if ref != alt:
                rows.append((contig, start + 1, ref, alt, *rng.integers(0, 2, 3)))
    reference = "".join(f">{name} more words\n{x.lower()}\n" for name, x in genome.items())
    shuffled = result_of(rows).isel(variants=rng.permutation(len(rows)))
    found = sequences(save(shuffled, tmp_path / "out.zarr", 16), reference)

    (vcf,) = mabs.export(result_of(rows), vcf=tmp_path / "out.vcf.gz")
    bcftools("index", vcf)
    expected, said = {}, r'(Warning: Sequence "unvaried" .*\s)?Applied \d+ variants'
    for name in (f"component_{i}" for i in range(3)):
        lines = bcftools("consensus", "-s", name, "-f", tmp_path / "ref.fa", vcf, says=said)
        for title, sequence in records("\n".join(lines)).items():
            expected[f"{name}|{title.split()[0]}"] = sequence.upper()
    assert found == expected
    assert max(map(len, (tmp_path / "out.fa").read_text().split())) == 60


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        # Each allele of a site is a row.
        ([(2, "C", "A", 1), (2, "C", "T", 0)], "AAGTACGTTTGA"),
        ([(2, "C", "A", 1), (2, "C", "T", 1)], "ANGTACGTTTGA"),
        ([(2, "C", "A", 1), (2, "CG", "AT", 1)], "AATTACGTTTGA"),
        ([(2, "C", "A", 1), (2, "C", "CTT", 1)], "AATTGTACGTTTGA"),
        ([(2, "C", "CA", 1), (2, "C", "CTT", 1)], "ANGTACGTTTGA"),
        ([(2, "C", "CA", 1), (2, "CG", "C", 1)], "ANNTACGTTTGA"),
        ([(7, "GTT", "G", 1), (7, "GTT", "GT", 1)], "ACGTACGNNTGA"),
        ([(7, "GTT", "GT", 1), (7, "GT", "G", 1)], "ACGTACGTTGA"),
        ([(2, "CGTA", "C", 1), (4, "T", "G", 1)], "ACNCGTTTGA"),
        ([(2, "CGTA", "C", 1), (4, "T", "*", 1), (4, "T", "G", 0)], "ACCGTTTGA"),
        ([(2, "CGTA", "C", 1), (3, "G", "GC", 1)], "ACNNNCGTTTGA"),
        ([(1, "A", "TTA", 1), (12, "A", "ACC", 1)], "TTACGTACGTTTGACC"),
        ([(1, "AC", "C", 1), (11, "GA", "G", 1)], "CGTACGTTTG"),
        # As iVar and MAF spell them.
        ([(2, "C", "-GT", 1), (6, "C", "+aa", 1)], "ACACAAGTTTGA"),
        ([(1, "AC", "-", 1), (4, "T", "-", 1), (6, "-", "AA", 1)], "GACAAGTTTGA"),
        ([(2, "C", "<DEL>", 1), (3, "G", "<DUP>", 0), (4, ".", "G", 1)], "ANGGACGTTTGA"),
        # In a window that was not fitted.
        ([(2, "C", "A", np.nan), (4, "TAC", "T", np.nan), (8, "T", "TC", np.nan)], "ANGTNNGNTTGA"),
    ],
)
def test_alleles(sequences, rows, expected):
    assert sequences(result_of([("c", *row) for row in rows])) == {"component_0": expected}


@pytest.mark.parametrize("alphabet", [(0, 0.5, 1), (0, 1, 2)])
def test_two_copies_that_differ_have_an_iupac_code(sequences, alphabet):
    none, one, both = alphabet
    rows = [
        ("c", 1, "A", "G", one, both, none),
        ("c", 2, "C", "A", one, both, one),
        ("c", 2, "C", "T", one, one, none),
        ("c", 4, "TAC", "T", one, both, none),
        ("c", 8, "T", "TC", one, both, none),
    ]
    expected = ["RWGTNNGNTTGA", "GNGTGTCTTGA", "AMGTACGTTTGA"]
    assert list(sequences(result_of(rows, alphabet)).values()) == expected


@pytest.mark.parametrize("by_entry", [False, True])
def test_a_base_in_doubt_is_n(sequences, by_entry):
    result = result_of(
        [("c", 1, "A", "G", 1, 0), ("c", 2, "C", "G", 1, 0), ("c", 3, "G", "T", 1, 0)]
    )
    result["outlier"][0] = True
    result["entry_confidence"][1:] = [[0.995, 0.98], [0.98, 0.995]]
    expected = ["NGN", "NNG"]
    if not by_entry:
        result = result.drop_vars("entry_confidence").assign(
            confidence=("variants", [1, 0.98, 0.995])
        )
        expected = ["NNT", "NNG"]
    assert [x[:3] for x in sequences(result).values()] == expected


def test_what_had_no_reads_is_n(sequences, tmp_path):
    rows = [("c", 1, "A", "G", 1), ("c", 1, "A", "AT", 1), ("c", 5, "ACG", "A", 1)]
    covered = {"contig": text(["c", "c", "d", "c"]), "start": [8, 2, 2, 3], "end": [11, 5, 9, 4]}
    result = result_of(rows).assign_coords(
        {f"covered_{k}": ("covered", x) for k, x in covered.items()}
    )
    found = sequences(save(result, tmp_path / "out.zarr"), f">c\n{GENOME}\n>d\nACG\n>e\nAC\n")
    assert list(found.values()) == ["NCGTATTTGN", "NCG", "NN"]


def test_in_windows_only_a_known_component_is_whole(sequences):
    rows = [("c", 1, "A", "G", 1, 1), ("c", 3, "G", "T", 0, 1), ("c", 9, "T", "C", 1, np.nan)]
    result = result_of(rows).assign(
        weights=(("windows", "components", "samples"), [[[0.5], [0.5]], [[1], [np.nan]]]),
        known=("components", [True, False]),
        window_contig=("windows", text("cc")),
        window_start=("windows", [1, 9]),
        window_end=("windows", [3, 9]),
    )
    found = sequences(result.assign_coords(components=text(["my strain", "unknown_1"])))
    assert found == {"my%20strain known": "GCGTACGTCTGA", "unknown_1|c:1-3 new": "GCT"}


def test_a_blank_sample_takes_no_window_from_a_component(sequences):
    result = result_of([("c", 1, "A", "G", 1), ("c", 3, "G", "T", 0)]).drop_dims("samples")
    result = result.assign(
        weights=(("windows", "components", "samples"), [[[1, np.nan]]]),
        window_contig=("windows", text("c")),
        window_start=("windows", [1]),
        window_end=("windows", [3]),
    )
    assert sequences(result) == {"component_0|c:1-3": "GCG"}


def test_a_tables_ref_may_be_the_commonest_allele(sequences):
    rows = [("chrc 1", 0, "G", "A", 1, 0), ("chrc 1", 1, "C", "T", 1, 0)]
    with pytest.warns(mabs.InputWarning, match="count from 0"):
        found = sequences(result_of(rows, input_format="table"))
    assert [x[:3] for x in found.values()] == ["ATG", "GCG"]


def test_the_command_from_a_fit_to_its_strains(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    genome, sites = rng.integers(0, 4, 900), np.arange(3, 900, 3)
    carried, bases = rng.integers(0, 2, (len(sites), 2)), np.array(list("ACGT"))
    shares = np.array([[0.7, 0.2, 0.85, 0.35], [0.3, 0.8, 0.15, 0.65]])
    labels = {
        "contig": "c",
        "position": sites + 1,
        "ref": bases[genome[sites]],
        "alt": bases[genome[sites] - 1],
    }
    y = pd.DataFrame(rng.binomial(200, carried @ shares) / 200, columns=list("pqrs"))
    pd.DataFrame(labels).join(y).to_csv("y.csv", index=False)
    (tmp_path / "ref.fa.gz").write_bytes(gzip.compress(f">c\r\n{''.join(bases[genome])}".encode()))
    with warnings.catch_warnings(action="ignore"):
        mabs.fit("y.csv", alphabet="binary", n_components=2, output="out.zarr")
    flags = ["--fasta", "s.fa.gz", "--reference", "ref.fa.gz", "--frequencies", "f.tsv"]
    assert cli("export", "out.zarr", *flags).status == 0
    strains = np.tile(genome, (2, 1))
    strains[:, sites] -= carried.T
    found = records(gzip.decompress((tmp_path / "s.fa.gz").read_bytes()).decode())
    assert sorted(found.values()) == sorted(map("".join, bases[strains]))
    fitted = pd.read_csv("f.tsv", sep="\t")[list("pqrs")]
    assert np.abs(fitted - carried @ shares).to_numpy().max() < 0.01


ONE = result_of([("c", 2, "C", "A", 1)])


@pytest.mark.parametrize(
    ("result", "reference", "cause"),
    [
        (ONE, ">d\nACGT", "has no contig 'c'"),
        (ONE, ">c\nA", "c has 1 bases, and a variant lies at 2"),
        (ONE, ">c\nAAGT", "at c:2 it has A, and the data have C"),
        (ONE.assign_attrs(input_format="table"), ">c\nAGGT", "at 1 of 1 variants it has neither"),
        (ONE, ">c\nAC\n>c\nAC", "two sequences called 'c'"),
        (ONE, "", "no FASTA"),
        (ONE, "ACGT\n>c\nAC", "no FASTA"),
        (ONE, ">c\nAC-1", "no FASTA"),
        (ONE.drop_vars("alt"), ">c\nAC", "do not name their alleles"),
        (ONE.drop_vars("position"), ">c\nAC", "no contig and position"),
        (ONE.assign_attrs(alphabet=[-1, 1]), ">c\nAC", "not genotypes"),
        (ONE.assign(clone=("variants", [0]), prevalence=ONE["weights"]), ">c\nAC", "no genome"),
    ],
)
def test_refusals_leave_no_file(tmp_path, sequences, result, reference, cause):
    with pytest.raises(mabs.InputError, match=cause):
        sequences(result, reference)
    assert os.listdir(tmp_path) == ["ref.fa"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"fasta": "s.fa"}, "go together"),
        ({"reference": "ref.fa", "weights": "w.tsv"}, "go together"),
        ({"fasta": "s.txt", "reference": "ref.fa"}, "ends in .fasta"),
        ({"fasta": "s.fa", "reference": "none.fa"}, "cannot be read: No such file"),
        ({"fasta": "s.fa", "reference": "cut.fa.gz"}, "cannot be read"),
        ({"fasta": "ref.fa", "reference": "./ref.fa"}, "is the reference"),
    ],
)
def test_bad_files(tmp_path, monkeypatch, files, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ref.fa").write_text(">c\nAC")
    (tmp_path / "cut.fa.gz").write_bytes(gzip.compress(b">c\nAC")[:-5])
    with pytest.raises(mabs.InputError, match=cause):
        mabs.export(ONE, **files, overwrite=True)
    assert sorted(os.listdir()) == ["cut.fa.gz", "ref.fa"]
