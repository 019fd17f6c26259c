import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import read
from mabs_dask.io.reading import text

SYNC = """\
#chr\tpos\tref\tearly\tlate
2L\t5\ta\t6:0:2:0:9:9\t.:.:.:.:.:.
2L\t6\tN\t1:9:0:0:0:0\t1:1:0:0:0:0
2L\t7\tT\t0:9:0:0:0:0\t0:4:0:0:0:0
X\t7\tG\t3:0:0:1:0:0\t0:0:4:4:0:0
"""


@pytest.mark.parametrize(
    "content",
    [
        SYNC,
        gzip.compress(SYNC.encode()),
        SYNC.replace("\n", "\r\n").encode("utf-16"),
        SYNC.replace("\t", " ").removeprefix("#").rstrip(),
        "# a comment\n" + SYNC.replace("\n", "\n\n#more\n"),
    ],
)
def test_alleles_and_counts(save, content):
    data = read(save(content))
    assert data.samples.values.tolist() == ["early", "late"]
    assert data.contig.values.tolist() == ["2L", "2L", "X", "X"]
    assert (data.ref + data.alt).values.tolist() == ["AC", "TA", "GA", "GC"]
    assert_allclose(data.y, [[0.25, np.nan], [0.1, 0.5], [0.75, 0], [0, 0.5]])
    assert_array_equal(data.depth, [[8, 0], [10, 2], [4, 8], [4, 8]])
    assert data.attrs["left_out"] == {
        "rows with no alternative allele": 1,
    }


def test_invariant_sites_can_be_kept(save):
    site = read(save(SYNC), keep_invariant=True).isel(variants=2)
    assert (site.alt, site.y.values.tolist(), site.depth.values.tolist()) == (".", [0, 0], [9, 4])


def test_random_counts_across_chunks(save, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 997)
    rng = np.random.default_rng(0)
    counts, refs = rng.integers(1, 3000, (400, 3, 6)), rng.integers(0, 4, 400)
    lines, expected = [], []
    for row, (cells, ref) in enumerate(zip(counts.tolist(), refs, strict=True)):
        fields = [":".join(map(str, cell)) for cell in cells]
        lines.append("\t".join([f"c{row // 7}", str(row + 1), "ATCG"[ref], *fields]) + "\n")
        expected += [
            [cell[alt] / sum(cell[:4]) for cell in cells] for alt in range(4) if alt != ref
        ]
    data = read(save("".join(lines), "pools.sync"))
    assert_allclose(data.y, expected, rtol=1e-6)
    assert data.contig.values.tolist() == [f"c{row // 21}" for row in range(1200)]
    assert data.samples.values.tolist() == ["pools.1", "pools.2", "pools.3"]


def test_files_are_joined_before_the_alleles_are_chosen(save):
    one = save("2L\t5\tA\t8:0:0:0:0:0\n2L\t6\tA\t8:0:0:0:0:0\n", "one.sync")
    two = save("2L\t4\tC\t0:0:1:1:0:0\n2L\t5\tA\t1:0:0:3:0:0\n", "two.sync")
    data = read([one, two])
    assert data.samples.values.tolist() == ["one", "two"]
    assert data.position.values.tolist() == [4, 5]
    assert_array_equal(data.y, [[np.nan, 0.5], [0, 0.75]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SYNC[:-5], "line 5: field 5 is '0:0:4:4'"),
        (SYNC[:-13], "line 5: 4 fields where 2 samples need 5"),
        (SYNC.replace("0:4:0:0:0:0", "0:4:0:0:0:0\t1:1:1:1:1:1"), "line 4: 6 fields"),
        (SYNC.replace("\t6\t", "\tsix\t"), "line 3: field 2 is 'six', not a position"),
        (SYNC.replace("\tN\t", "\tAT\t"), "line 3: field 3 is 'AT'"),
        (SYNC.replace("1:9:", "1:-9:"), "line 3: field 4"),
        (SYNC.replace("1:9:", "1:99999999999:"), "line 3: field 4"),
        (SYNC.replace("\tlate", ""), "line 2: 5 fields where 1 samples"),
    ],
)
def test_faults_name_the_line(save, refusal, content, words):
    assert words in refusal(save(content))
