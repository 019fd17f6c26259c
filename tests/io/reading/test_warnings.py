import warnings

import pytest

from mabs_dask import InputError, convert, read


def told(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = call(*args, **options)
    said = [str(each.message) for each in caught]
    assert data.attrs.get("warnings", []) == said
    return said


def own_variants(save, files):
    """Long tables in which each sample lists its own variants, and each file another number."""
    return [
        save(
            "sample,variant,ref_count,alt_count\n"
            + "".join(
                f"{sample}{file},{variant},20,10\n"
                for sample in "ab"
                for variant in ["shared", *(f"{sample}x{row}" for row in range(12 + file))]
            ),
            f"p{file}.csv",
        )
        for file in range(files)
    ]


@pytest.mark.parametrize("converting", [False, True])
def test_a_trouble_of_many_files_is_told_once(save, tmp_path, converting):
    rows = "".join(f"gène{row},0.{row + 1}5\n" for row in range(6))
    files = [save(f"id,s{n}\n{rows}".encode("cp1252"), f"s{n}.csv") for n in range(30)]
    (said,) = told(convert, files, tmp_path / "out") if converting else told(read, files)
    assert said.startswith(f"{files[0]} is not UTF-8")
    assert said.endswith(". Likewise s1.csv, s2.csv, s3.csv and 26 more")


def test_it_is_one_trouble_though_its_figures_differ(save):
    files = own_variants(save, 8)
    (said,) = told(read, files)
    assert said.startswith(f"{files[0]}: 48% of cells are not listed")
    assert "--absent reference" in said
    assert said.endswith("and 4 more")


def test_other_troubles_are_told_apart(save):
    rows = "".join(f"g{row},{row + 50}/{row + 5}\n" for row in range(6))
    files = [save(f"id,a\n{rows}", "a{0}.csv"), save(f"id,é\n{rows}".encode("cp1252"), "b.csv")]
    slashed, western = told(read, files)
    assert slashed.startswith(f"{files[0]}: cells such as 58/45")
    assert slashed.endswith("b.csv")
    assert western.startswith(f"{files[1]} is not UTF-8")
    assert "Likewise" not in western


def test_a_warning_is_not_lost_to_an_error(save):
    path = save("id,é\na,0.1\nb,0.2,0.3,0.4\nc,0.2\n".encode("cp1252"))
    with pytest.warns(match="not UTF-8"), pytest.raises(InputError):
        read(path)


def test_absent_is_not_advised_once_it_is_given(save):
    assert told(read, own_variants(save, 8), absent="reference") == []


FRACTIONS = "".join(f"v{n},0.{n}1,0.{n}3,0.{n}7,{{}}\n" for n in range(1, 7))


@pytest.mark.parametrize(
    ("table", "options", "flag"),
    [
        ("id,a.ref,a.alt,b.ref,b.alt\nv1,5,6,0,0\nv2,7,3,0,0\n", {"samples": "a,b"}, "--samples"),
        ("id,a,b,c,d\n" + FRACTIONS.format(*"010110"), {"labels": "c"}, "--labels"),
    ],
)
def test_a_warning_advises_no_option_that_is_in_force(save, table, options, flag):
    (advising,), (plain,) = told(read, save(table)), told(read, save(table), **options)
    assert flag in advising
    assert plain == advising.rpartition("; ")[0]


@pytest.mark.parametrize("beside", [False, True])
def test_nor_does_an_error(save, refusal, beside):
    path, options = save("id,a.vaf,a.depth\nv1,12.5,30\nv2,140.5,30\n"), {}
    if beside:
        path = save("id,a\nv1,12.5\nv2,140.5\n")
        options = {"depth": save("id,a\nv1,30\nv2,30\n", "depth.csv")}
    assert "pass --percent" in refusal(path, **options)
    said = refusal(path, percent=True, **options)
    assert "140.5" in said
    assert said.endswith("is no percentage between 0 and 100")
