"""The quick form of `fuzzing.py`, and one input of each kind that its long form has found."""

import gzip
import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from mabs_dask import InputWarning, read
from tests.io.reading.parts.calls import bcftools, bgzip, random_records, vcf_bytes, write

HEADER = vcf_bytes([], samples=("A", "B"))
RECORD = b"chr2\t5\t.\tA\tC\t.\tPASS\tNOTE=x\tGT:DP:AD\t0/1:7:30,10\t0/1:8:20,20\n"


def test_damaged_files_give_htslibs_answer_or_are_refused(save):
    pytest.importorskip("cyvcf2")
    read(save("c\t1\tA\t9:9:0:0:0:0\n"))  # which leaves code without bounds checks in the cache
    bcftools("--version")
    done = subprocess.run(
        [sys.executable, "-m", "tests.io.reading.fuzz.fuzzing", "60"],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        cwd=Path(__file__).parents[4],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    outcomes = re.findall(r"(\d+) read, (\d+) refused", done.stdout)
    assert all(sum(map(int, counts)) > 100 for counts in zip(*outcomes, strict=True))
    assert outcomes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"0/1:7", b"0/1;7", "GT is '0/1;7'"),
        (b"7:30", b"7;30", "DP is '7;30,10'"),
        (b"30,10", b"\x0b0,10", "AD is"),
        (b"PASS", b"PA\0S", "a zero byte"),
        (b"DP:AD", b"DP:A\rD", "a carriage return"),
    ],
)
def test_damaged_text(save, refusal, old, new, cause):
    assert cause in refusal(save(HEADER + RECORD.replace(old, new)))


def test_cells_may_still_end_early(save):
    data = read(
        save(HEADER + RECORD.replace(b"0/1:7:30,10", b"./.:.") + RECORD.replace(b"5", b"6"))
    )
    assert data.depth.values.tolist() == [[0, 40], [40, 40]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"\4\0\0\0\1\0\0\0", b"\xf0\xff\xff\xff\1\0\0\0"),  # a negative position
        (b"\1\0\2\0\2\0\0\3", b"\1\0\1\0\2\0\0\3"),  # an allele too few
        (b"\1\0\2\0\2\0\0\3", b"\1\0\2\0\2\0\0\2"),  # a field too few
        (b"\x17C\x11\0", b"\x17\t\x11\0"),  # a tab for an allele
        (b"\x17C\x11\0", b"\x17C\x11\x63"),  # a FILTER that is not declared
        (b"\x11\4\x21", b"\x11\2\x21"),  # a key of INFO in FORMAT
        (b"chr10,IDX=1", b"chr10,IDX=0"),
    ],
)
def test_a_damaged_bcf(save, refusal, old, new):
    content = gzip.decompress(bcftools("view", "-Ob", "-", given=HEADER + RECORD))
    assert content.count(old) == 1
    assert "is damaged" in refusal(save(bytes(bgzip(content.replace(old, new)))))


@pytest.mark.parametrize("damage", ["a name", "the bins' width", "too few contigs"])
def test_an_index_that_would_lose_rows_is_not_used(tmp_path, damage):
    path = write(tmp_path / "calls", vcf_bytes(random_records(90)), "bgzf fine")
    regions = ["chr2:1-9000", "chr10:30000-"]
    whole, index = read(path, region=regions), tmp_path / "calls.csi"
    content = gzip.decompress(index.read_bytes())
    count = 16 + struct.unpack_from("<I", content, 12)[0]
    changed = {
        "a name": content.replace(b"chr10", b"chr11"),
        "the bins' width": content[:4] + b"\7" + content[5:],
        "too few contigs": content[:count] + b"\1" + content[count + 1 :],
    }
    index.write_bytes(bgzip(changed[damage]))
    with pytest.warns(InputWarning, match="so it is not used"):
        assert read(path, region=regions).equals(whole)
