"""Tables and DataFrames of genotypes."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

SITES = ("2L 100 A T", "2L 200 C G", "2L 300 G A")
LETTERS = [[0, 1], [1, nan], [0, 0]]
TABLES = {
    "letters": "CHROM,POS,x,y\n2L,100,0,1\n2L,200,1,NA\n2L,300,0,0",
    "shuffled": "chr\tpos\tx\ty\nchr2L\t300\t0\t0\nchr2L\t100\t0\t1\nchr2L\t200\t1\t?",
    "swapped": "chr,pos,ref,alt,x,y\n2L,100,T,A,1,0\n2L,200,C,G,1,\n2L,300,A,G,1,1",
    "dosages": "chr,pos,x,y\n2L,100,0,2\n2L,200,2,1\n2L,300,0,0",
    "calls": "#CHROM,POS,REF,ALT,x,y\n2L,100,A,T,0/0,1|1\n2L,200,C,G,1,./.\n2L,300,G,A,0/0,0/0",
    "bases": "chr pos x y\n2L 100 A T\n2L 200 g N\n2L 300 G G",
    "pairs of bases": "chr,pos,ref,x,y\n2L,100,A,A/A,TT\n2L,200,C,G|G,S\n2L,300,G,GG,G",
    "under its contig": "2L,Ref,x,y\n100,A,A,T\n200,C,G,N\n300,G,G,G",
    "spelled sites": "snp,x,y\n2L:200:G:C,0,NA\n2L:100:A:T,0,1\n2L:300:G:A,0,0",
    "spelled sites and bases": "snp,x,y\n2L_100,A,T\n2L_200,G,-\n2L_300,G,G",
    "positions alone": "pos,x,y\n200,1,NA\n100,0,1\n300,0,0",
    "PLINK": "CHR,POS,COUNTED,ALT,x,y\n2L,100,A,T,2,0\n2L,200,G,C,2,NA\n2L,300,G,A,2,2",
    "substitutions": "mutation,x,y\nC200G,1,NA\nA100T,0,1\nG300A,0,0",
    "bases by row": "x,y\nA,T\nG,GTT/GTT\nG,G",
    "exported": "pos,x,y,confidence,outlier,x_confidence,y_confidence\n"
    "100,0,1,1,False,1,1\n200,1,0,.6,False,1,.6\n300,0,0,1,False,1,1",
    "by row": "x,y\n0,1\n1,NA\n0,0",
    "logical": "chr,pos,x,y\n2L,100,FALSE,TRUE\n2L,200,TRUE,NA\n2L,300,FALSE,FALSE",
    "notes": "chr,pos,gene,AF,major,x,y\n2L,100,w,.3,A,0,1\n2L,200,v,.2,C,1,\n2L,300,v,.1,G,0,0",
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_spellings(joined, sites, save, text):
    frame = pd.read_csv(io.StringIO(text), sep=r"[,\t ]", engine="python")
    for known in (save(text + "\n"), frame):
        found = joined(sites(*SITES), known)
        assert_array_equal(found["known"], LETTERS)
        assert list(found["known_components"].values) == ["x", "y"]


@pytest.mark.parametrize(
    "text",
    [
        "2L 100 T A 1 0\n2L 200 C G 1 NA\n2L 300 G A 0 0",
        "0 1\n1 NA\n0 0",
        "2L 200 1 NA\n2L 100 0 1\n2L 300 0 0",
        "2L 100 A T\n2L 200 G N\n2L 300 G G",
    ],
)
def test_without_a_header(joined, sites, save, text):
    found = joined(sites(*SITES), save(text + "\n"))
    assert_array_equal(found["known"], LETTERS)
    assert "known_components" not in found.coords


@pytest.mark.parametrize("names", [["A", "C"], ["reference", "GC"], ["1", "2"], ["WT", "mean"]])
def test_any_name_is_a_component(joined, sites, save, names):
    found = joined(sites(*SITES), save(TABLES["letters"].replace("x,y", ",".join(names))))
    assert list(found["known_components"].values) == names
    assert_array_equal(found["known"], LETTERS)


def test_headers_that_tools_write(joined, sites, save):
    query = "#[1]CHROM [2]POS [3]x:GT [4]y:GT\n2L 100 0/0 1/1\n2L 200 1/1 ./.\n2L 300 0/0 0/0\n"
    numbered = '"","x","y"\n"1",0,1\n"2",1,NA\n"3",0,0\n'
    data = sites(*SITES).assign_coords(id=("variants", ["rs7", "rs8", "rs9"]))
    for text in (query.replace(" ", "\t"), numbered):
        found = joined(data, save(text))
        assert_array_equal(found["known"], LETTERS)
        assert list(found["known_components"].values) == ["x", "y"]


def test_alleles_of_no_stated_role_are_pointed_out(joined, sites, save):
    found = joined(sites(SITES[0]), save("chr,pos,allele1,allele2,x\n2L,100,T,A,1\n"))
    assert "allele1, allele2 are not compared" in found.attrs["warnings"][0]


def test_a_long_table_is_told_to_pivot(refused, sites, save):
    assert "pivot" in refused(sites(*SITES), save("chr,pos,strain,gt\n2L,100,a,0\n2L,100,b,1\n"))


def test_levels_without_names(joined):
    index = pd.MultiIndex.from_tuples([("1", 10), ("1", 20)])
    found = joined(pd.DataFrame(np.zeros((2, 2)), index), pd.Series([0, 1], index[::-1]))
    assert_array_equal(found["known"][:, 0], [1, 0])


def test_labels_in_the_index(joined, sites):
    frame = pd.read_csv(io.StringIO(TABLES["shuffled"]), sep="\t", na_values="?")
    assert_array_equal(joined(sites(*SITES), frame.set_index(["chr", "pos"]))["known"], LETTERS)
    data = pd.DataFrame(np.zeros((3, 2)), index=["snp_1", "snp_2", "other"])
    known = pd.Series([1, 0], index=["other", "snp_1"], name="x")
    assert_array_equal(joined(data, known)["known"], [[0], [nan], [1]])


@pytest.mark.parametrize(
    ("values", "alphabet", "letters"),
    [
        ([0, 1, 2], "diploid", [0, 0.5, 1]),
        ([0, 0.5, 1], "diploid", [0, 0.5, 1]),
        ([0, 1, 2], "0,1,2", [0, 1, 2]),
        ([0, 1, 1], "heterozygous", [0, 0.5, 0.5]),
        ([0, 0.33, 1], (0, 1 / 3, 1), np.float32([0, 1 / 3, 1])),
    ],
)
def test_numbers_become_letters(joined, sites, values, alphabet, letters):
    for known in (np.array(values), pd.DataFrame({"pos": [100, 200, 300], "x": values})):
        found = joined(sites(*SITES), known, alphabet)
        assert_array_equal(found["known"][:, 0], letters)
        assert "warnings" not in found.attrs


def test_ones_that_may_be_dosages_are_pointed_out(joined):
    found = joined(np.zeros((3, 2)), np.array([0, 1, 1]), "diploid")
    assert_array_equal(found["known"][:, 0], [0, 1, 1])
    assert "only 0 and 1" in found.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("300,0,0", "300,0,0.4", "0.4 at line 4 (2L:300), column 'y', is no letter"),
        ("300,0,0", "300,2,0", "2 at line 4 (2L:300), column 'x', is no letter"),
        ("300,0,0", "300,-1,0", "-1 at line 4"),
        ("300,0,0", "300,oops,0", "line 4: 'oops' in column 'x' is no number"),
        ("x,y", "x,x", "2 components are named 'x'"),
        ("2L,200", "2L,two", "line 3"),
    ],
)
def test_faults_are_named(refused, sites, save, old, new, cause):
    assert cause in refused(sites(*SITES), save(TABLES["letters"].replace(old, new)))


def test_bases_need_the_alleles_of_the_data(refused, sites, save):
    assert "does not name the alleles" in refused(sites("2L 100"), save(TABLES["bases"]))


def test_founders_of_a_sync_file(joined, save):
    sync = save("2L\t1\tA\t5:5:0:0:0:0\n2L\t2\tN\t0:0:3:7:0:0\n2L\t3\tA\t5:0:5:0:0:0\n", "a.sync")
    founders = save("chr pos f g h\n2L 1 A T G\n2L 2 C G G\n2L 3 C C C\n")
    found = joined(sync, founders)
    assert list(found["alt"].values) == ["T", "C", "C"]
    assert_array_equal(found["known"], [[0, 1, 0], [1, 0, 0], [1, 1, 1]])
    assert found.attrs["known_sites"] == {"matched": 3}


def test_too_many_columns_are_refused_before_the_data_is_read(refused, save):
    table = save(",".join(f"s{i}" for i in range(257)) + "\n" + ",".join("0" * 257) + "\n")
    for known in (table, np.zeros((3, 257))):
        assert "257 known components, and the limit is 256" in refused(save("", "empty"), known)
