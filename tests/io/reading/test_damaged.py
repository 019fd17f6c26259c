"""Seeded property tests: damaged input gives a valid Dataset or one clear line, nothing else."""

import csv
import gzip
import io
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mabs_dask import InputError, read

pytestmark = pytest.mark.filterwarnings("ignore::mabs_dask.InputWarning")

# Raise this for a longer search.
EXAMPLES = int(os.environ.get("MABS_TEST_EXAMPLES", "80"))
FILES = {
    "table": "id,A,B,C\nv1,0.125,0.5,0\nv2,0.25,NA,1\nv3,75%,0.375,0.5\n",
    "bare table": "0.5 0.25\n0.1 0.75\n0.3 0.2\n",
    "pairs": "chr;pos;A.freq;A.cov;B.freq;B.cov\n2L;5;0,5;10;0,25;4\n2L;9;1;3;0,75;8\n",
    "pyclone": "mutation_id\tsample_id\tref_counts\talt_counts\tmajor_cn\tminor_cn\n"
    "m1\tA\t3\t1\t1\t1\nm1\tB\t2\t2\t1\t1\nm2\tA\t5\t0\t2\t1\n",
    "maf": "Chromosome\tStart_Position\tReference_Allele\tTumor_Seq_Allele2\tTumor_Sample_Barcode\t"
    "t_ref_count\tt_alt_count\n1\t5\tA\tT\tS\t3\t1\n1\t9\tC\tG\tS\t2\t2\n",
    "long": "chr,pos,day,vaf,dp,purity\n1,5,0,0.5,8,0.9\n1,9,0,0.1,9,0.9\n1,5,7,0.2,5,1\n",
    "alleles": "sample,pos,allele,count\nA,5,ref,3\nA,5,alt,1\nB,5,ref,2\nB,5,alt,2\n",
    "two headers": "id,A,,B,\n,ref,alt,ref,alt\npurity,0.5,,1,\nu,3,1,2,2\nv,5,0,1,7\n",
    "cells": "id\tA.AD\tB.AD\nu\t58,45\t3,0\nv\t14,8\t2,20\n",
    "bases": "contig,pos,S-A,S-C,S-G,S-T\nc,5,3,0,1,0\nc,9,0,2,0,2\n",
    "pairtree": "id\tname\tvar_reads\ttotal_reads\tvar_read_prob\n"
    "s0\ta\t1,2\t4,8\t0.5\ns1\tb\t0,3\t5,6\t0.5,0.5\n",
    "sync": "#chr\tpos\tref\tA\tB\n2L\t5\tA\t6:0:2:0:0:0\t.:.:.:.:.:.\n"
    "2L\t6\tN\t1:9:0:0:0:0\t1:1:0:0:0:0\n",
    "vcf": '##fileformat=VCFv4.2\n##FORMAT=<ID=AD,Number=R,Type=Integer,Description="d">\n'
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tA\tB\n"
    "1\t5\t.\tA\tT\t.\tPASS\t.\tAD\t3,1\t2,2\n1\t9\t.\tC\tG,T\t.\t.\t.\tAD\t3,1,0\t2,2,5\n",
}
JUNK = [bytes([byte]) for byte in b'\t\n\r ,;:."#%-_0\0\xff'] + [
    b"",
    b"inf",
    b"9" * 25,
    "٣²".encode(),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 0, 1, 1, 2, 9, 999]), st.sampled_from(JUNK)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "input"


def read_or_refuse(path, content):
    path.write_bytes(content)
    try:
        return read(path)
    except InputError as error:
        message = str(error)
    assert message.startswith(str(path))
    assert "\n" not in message
    return None


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=EXAMPLES)
@given(edits=EDITS)
def test_random_damage(path, kind, edits):
    content = bytearray(FILES[kind].encode())
    for place, length, junk in edits:
        start = place % (len(content) + 1)
        content[start : start + length] = junk
    data = read_or_refuse(path, bytes(content))
    if data is not None:
        assert data.y.size
        assert not np.isinf(data.y.values).any()
        if "depth" in data:
            assert_array_equal(data.depth.values > 0, (data.y.values >= 0) & (data.y.values <= 1))


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_before_the_last_cell_of_a_line_is_never_a_shorter_matrix(path, kind):
    content = FILES[kind].encode()
    assert read_or_refuse(path, content) is not None
    last_line = content.rindex(b"\n", 0, -1) + 1
    separator = b";" if kind == "pairs" else next(s for s in (b"\t", b",", b" ") if s in content)
    for end in range(last_line + 1, content.rindex(separator) + 1):
        assert read_or_refuse(path, content[:end]) is None
    packed = gzip.compress(content)
    for end in range(3, len(packed), 7):
        assert read_or_refuse(path, packed[:end]) is None


@settings(max_examples=EXAMPLES)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 8), st.integers(1, 5)),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    label=st.text('ab,;| "é中', max_size=6),
)
def test_any_dialect_reads_back(
    path, seed, shape, separator, decimal, quoting, line_end, encoding, label
):
    y = np.random.default_rng(seed).normal(size=shape)
    labels = [f"v{label}{row}" for row in range(len(y))]
    content = io.StringIO()
    writer = csv.writer(content, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerow(["id", *(f"S{column}" for column in range(shape[1]))])
    for name, row in zip(labels, y.tolist(), strict=True):
        writer.writerow([name, *(repr(value).replace(".", decimal) for value in row)])
    path.write_bytes(content.getvalue().encode(encoding))
    data = read(path)
    assert_array_equal(data.y, y)
    assert data.variants.values.tolist() == labels
