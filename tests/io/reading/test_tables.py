"""Wide tables, clean and as people save them."""

import bz2
import gzip
import lzma
import re
import sys
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputWarning, read
from mabs_dask.io.reading import blocks, text

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

CLEAN = "id,A,B,C\nv1,0.125,0.5,0\nZoë,0.25,NA,1\nv3,0.75,0.375,0.5\n"
VALUES = [[0.125, 0.5, 0], [0.25, np.nan, 1], [0.75, 0.375, 0.5]]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": each_line(lambda line: "  " + line.replace(",", "   ")),
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(
        lambda s: '"' + s.replace(",", '","').replace(".", ",") + '"'
    ),
    "spaces around quotes": each_line(lambda line: '"' + line.replace(",", '" , "') + '" '),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Results, March 2024\n\n" + CLEAN,
    "padded title": "Results,,,\n,,,\n" + CLEAN,
    "comments": "# made by a script, version 2\n" + CLEAN + "# end\n",
    "header as a comment": "##source=x\n#" + CLEAN,
    "group names": "site,tumour,tumour,normal\n" + CLEAN,
    "rule under the header": CLEAN.replace("\nv1", "\n,-,-,-\nv1"),
    "empty rows": CLEAN.replace("\nv3", "\n\n  \n,,,\nv3") + "\n,,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("C,", "C"),
    "empty first column": each_line(lambda line: "," + line),
    "code fence": f"```csv\n{CLEAN}```\n",
    "total row": CLEAN + "Total,1.125,0.875,1.5\n",
    "empty remarks": CLEAN.replace("\n", ",\n").replace("C,", "C,Remarks"),
    "R's row names": CLEAN.removeprefix("id,"),
    "blank corner": CLEAN.removeprefix("id"),
    "labels on the right": each_line(lambda line: ",".join(np.roll(line.split(","), -1))),
    "upper case": CLEAN.replace("id", "ID"),
    "percent signs": CLEAN.replace("0.125", "12.5%").replace("0.75", "75 %"),
    "exponents": CLEAN.replace("0.125", "1.25E-01"),
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    **{f"missing as {m!r}": CLEAN.replace("NA", m) for m in ["", ".", "-", "n/a", "NaN", "#N/A"]},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
}


def assert_clean(data):
    assert_array_equal(data.y, VALUES)
    assert data.samples.values.tolist() == ["A", "B", "C"]
    assert data.variants.values.tolist() == ["v1", "Zoë", "v3"]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(save, way):
    assert_clean(read(save(SAVED[way])))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("id,A,B\n", "no rows"),
        ("some prose\nand some more\n", "no column of numbers"),
        (CLEAN + "v4,0.1", "line 5: 2 cells where the table has 4"),
        (CLEAN.replace("0.25,", ""), "line 3: 3 cells"),
        (CLEAN.replace("0.25", "0,25"), "line 3: 5 cells"),
        (CLEAN.replace(",C", ""), "line 1: the header has 3 cells"),
        (CLEAN.replace(",B,C", ""), "line 1: this is no header"),
        (CLEAN.replace(",B", ","), "line 1: this is no header"),
        (CLEAN.replace("0.25", "about 0.25"), "line 3: 'about 0.25' in column 'A' is not a number"),
        (CLEAN.replace("0.25", "1_0"), "'1_0' in column 'A' is not a number"),
        (CLEAN.replace("0.25", "10²"), "is not a number"),
        (CLEAN.replace("0.25", "#DIV/0!"), "is not a number"),
        (CLEAN.replace("0.25", "-inf"), "line 3: '-inf' in column 'A' is infinite"),
        (CLEAN.replace("0.25", "25").replace("0.75", "75%"), "line 3: '25'.*--percent"),
        (CLEAN.replace("v3", '"v3'), "line 4: a quotation mark"),
        (CLEAN.replace("B", "A"), "2 samples are named 'A'"),
        (CLEAN.replace("Zoë", "Проба").encode("cp1251"), "line 3: byte 0xcf.*--encoding"),
        (CLEAN.encode() + b"v\xe9,0,0,0\n", "line 5: byte 0xe9.*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-8] + bytes(8), "damaged"),
        (bytes(range(256)) + bytes(40), "not utf-8|binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as xlsx"),
        ("id;A;B\nv1;1,234;12\n", "line 2: '1,234'.*--decimal"),
        ("id;A;B\nv1;1.234;12\n", "line 2: '1.234'.*--decimal"),
        ("gen,0,10,20\nv1,0.1,2.2,3.3\nv2,0.3,0.1,0.4\n", "line 1.*--header or --no-header"),
        ("chrom,pos,A\n1,5,0.1\n1,6.5,0.2\n1,7,0.1\n", "line 3: '6.5'.*not a whole number"),
    ],
)
def test_refusals_name_the_cause(save, refusal, content, words):
    assert re.search(words, refusal(save(content)))


def test_flags_settle_what_is_ambiguous(save):
    assert_clean(read(save(CLEAN.encode("cp1252")), encoding="cp1252"))
    for mark in ",.":
        doubtful = save(f"id;A;B\nv1;1{mark}234;12\n")
        assert read(doubtful, decimal=mark).y[0, 0] == 1.234
        assert read(doubtful, decimal=",.".replace(mark, "")).y[0, 0] == 1234
    numbered = save("gen,0,10,20\nv1,0.1,0.2,0.3\nv2,0.3,0.1,0.4\n")
    assert read(numbered, header=True).samples.values.tolist() == ["0", "10", "20"]
    assert read(numbered, header=False).y.shape == (3, 3)
    assert_array_equal(read(save("id,A,B\nv1,25,50%\n"), percent=True).y, [[0.25, 0.5]])


def test_what_excel_writes_on_windows_is_read_with_a_warning(save):
    with pytest.warns(InputWarning, match="Windows-1252.*--encoding") as caught:
        assert_clean(read(save(CLEAN.encode("cp1252"))))
    assert len(caught) == 1


def test_other_cells_show_the_decimal_mark(save):
    assert_array_equal(read(save("id;A;B\nv;1,234;0,5\n")).y, [[1.234, 0.5]])
    assert_array_equal(read(save("id;A;B\nv;1,234;0.5\n")).y, [[1234, 0.5]])
    assert_array_equal(read(save("id;A;B\nv;1.234;1 234,5\n")).y, [[1234, 1234.5]])


def test_a_file_cut_within_its_last_number_is_questioned(save):
    content = "id,A\n" + "".join(f"v{i},0.12345\n" for i in range(12))
    with pytest.warns(InputWarning, match="line 13.*cut off"):
        read(save(content[:-4]))


@pytest.mark.parametrize("index", [True, False])
def test_tables_from_numpy_and_pandas(tmp_path, index):
    y = np.random.default_rng(0).normal(size=(30, 4))
    np.savetxt(tmp_path / "plain", y)
    pd.DataFrame(y).to_csv(tmp_path / "frame", index=index)
    for name in ("plain", "frame"):
        assert_array_equal(read(tmp_path / name).y, y)


def test_a_first_row_of_missing_values_is_data(save):
    assert_array_equal(read(save("v1,NA,NA\nv2,0.5,0.25\n")).y, [[np.nan] * 2, [0.5, 0.25]])


def test_label_columns_become_coordinates(save):
    data = read(
        save(
            "#Chr\tPOS\tRef\tAlt\tQUAL\tDP\tstart\tT1\tWeights\tGene/Name\n"
            "1\t100\tA\tT\t3.5\t80\t0.1\t0.2\tlow\tTP53\n"
            "X\t200\tC\tG\t9.5\t70\t0.3\t0.4\thigh\tAR\n"
        )
    )
    assert data.samples.values.tolist() == ["start", "T1"]
    assert data.contig.values.tolist() == ["1", "X"]
    assert data.position.values.tolist() == [100, 200]
    assert set(data.coords) >= {"ref", "alt", "qual", "dp", "weights_label", "gene_name"}


def test_doubtful_columns_are_questioned(save):
    path = save("nr,A,B\n" + "".join(f"{i},0.5,0.25\n" for i in range(1, 7)))
    for options in ({}, {"labels": "NR"}):
        assert read(path, **options).variants.values.tolist() == list("123456")
    with pytest.warns(InputWarning, match="'B' lies among the samples"):
        read(save("id,A,B,C\nv,0.1,failed,0.2\n"))


def test_transpose(save):
    assert_clean(read(save(pd.read_csv(save(CLEAN), index_col=0).T.to_csv()), transpose=True))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("S1.ref,S1.alt,S2.ref,S2.alt", "30,10,0,0"),
        ("S1_REF,S2_REF,s1_alt,S2_Alt", "30,NA,10,4"),
        ("S1.freq,S1.cov,S2.freq,S2.cov", "0.25,40,0,0"),
        ("S1.alt_count,S1.depth,S2.alt_count,S2.depth", "10,40,.,9"),
        ("VAF_S1,DP_S1,VAF_S2,DP_S2", "25%,40,NA,7"),
        ("S1,S1.depth,S2,S2.depth", "0.25,40,0.5,0"),
    ],
)
def test_pairs_of_columns(save, header, row):
    with pytest.warns(InputWarning, match="no value is observed in S2"):
        data = read(save(f"id,{header}\nv1,{row}\n"))
    assert data.samples.values.tolist() == ["S1", "S2"]
    assert_array_equal(data.y, [[0.25, np.nan]])
    assert_array_equal(data.depth, [[40, 0]])


def test_wrong_pairs_are_refused(save, refusal):
    assert "'B' has no alt" in refusal(save("id,A.ref,A.alt,B.ref\nv,1,2,3\n"))
    assert "more than" in refusal(save("id,A.alt,A.depth\nv,5,2\n"))
    assert "negative" in refusal(save("id,A.alt,A.ref\nv,-5,2\n"))
    assert "--percent" in refusal(save("id,A.freq,A.cov\nv,48.7,90\n"))


def test_grenedalf_prefers_counts_and_skips_the_total(save):
    names = [f"{s}.{c}" for s in ("p.1", "p.2", "TOTAL") for c in ("REF_CNT", "ALT_CNT", "FREQ")]
    data = read(save(f"CHROM,POS,REF,ALT,{','.join(names)}\n2L,7,A,C,3,1,0.75,1,1,0.5,4,2,0.67\n"))
    assert data.attrs["input_format"] == "grenedalf"
    assert data.samples.values.tolist() == ["p.1", "p.2"]
    assert_array_equal(data.y, [[0.25, 0.5]])
    with pytest.warns(InputWarning, match="reference or of the alternative"):
        data = read(save("CHROM,POS,a.FREQ,b.FREQ,TOTAL.FREQ\n2L,7,0.75,nan,0.75\n2L,8,1,0,0.5\n"))
    assert_array_equal(data.y, [[0.75, np.nan], [1, 0]])


def test_a_second_table_gives_depths(save, refusal):
    depth = save('id,B,A\nv2,"1,008",0\nv1,400,200\n', "depth.csv")
    for values in ("v1,0.25,0.5\nv2,0,0.125\n", "v1,50,200\nv2,0,126\n"):
        data = read(save("id,A,B\n" + values), depth=depth)
        assert_array_equal(data.y, [[0.25, 0.5], [np.nan, 0.125]])
        assert_array_equal(data.depth, [[200, 400], [0, 1008]])
    whole = save("id,A,B\nv1,25,50\nv2,0,10\n")
    assert_allclose(read(whole, depth=depth, percent=True).y[0], [0.25, 0.5])
    with pytest.warns(InputWarning, match="--percent"):
        read(whole, depth=depth)
    fewer = read(save("id,A,B\nv1,0.1,0.2\n"), depth=depth)
    assert fewer.attrs["left_out"] == {"rows that only the depth table has": 1}
    assert_array_equal(fewer.depth, [[200, 400]])
    assert "'v9'" in refusal(save("id,A,B\nv1,0.1,0.2\nv9,0.1,0.2\n"), depth=depth)
    assert "no depths for C" in refusal(save("id,A,C\nv1,0.1,0.2\nv2,0.1,0.2\n"), depth=depth)
    assert "--percent" in refusal(save("id,A,B\nv1,12.5,0.2\nv2,0.1,0.2\n"), depth=depth)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path, save, refusal):
    table = [["id", "A", "B", "C"], ["v1", 0.125, "0,5", 0], ["Zoë", 0.25, None, 1.0]]
    table += [[], ["v3", " 75%", 0.375, 0.5]]
    moved = [["A title"], [], *([None, *row] for row in table)]
    path = workbook(tmp_path / "book.xlsx", notes=[["Version", 2]], data=moved)
    assert_clean(read(path))
    assert "truncated" in refusal(save(path.read_bytes()[:-100]))

    path = workbook(path, first=table, second=[["id", "A", "B"], ["v", 1.234, "0,5"], ["w", 2, 3]])
    assert "--sheet" in refusal(path)
    assert "first, second" in refusal(path, sheet="third")
    assert_array_equal(read(path, sheet="Second").y, [[1.234, 0.5], [2, 3]])


def test_a_missing_extra_names_the_install_command(tmp_path, refusal, monkeypatch, request):
    path = workbook(tmp_path / "book.xlsx", data=[["id", "A"], ["v", 0.5]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert f"pip install '{request.config.rootpath}[excel]'" in refusal(path)


def test_limits(save, refusal, monkeypatch):
    assert "line 2: the line is longer" in refusal(save("id,A\n" + "1" * (text.MAX_LINE + 1)))
    monkeypatch.setattr(blocks, "MAX_SAMPLES", 2)
    assert "the limit is 2; if the samples are in rows" in refusal(save(CLEAN))


def test_paths_that_are_no_files(tmp_path, save, refusal):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "no Zarr store" in refusal(tmp_path)
    assert "no input" in refusal([])
    assert "given twice" in refusal([save(CLEAN)] * 2)
    assert "unknown format" in refusal(save(CLEAN), format="bed")
    assert "unknown --encoding" in refusal(save(CLEAN), encoding="klingon")
