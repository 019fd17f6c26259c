import numpy as np

from mabs_dask.cli._summary import summary
from tests.report.results import make_clones, make_result


def table(result):
    return summary(result).partition("cancer cell fractions\n")[2].splitlines()


def test_the_tree_is_drawn_beside_its_fractions():
    result = make_clones(samples=2, n=7, parent=[-1, 0, 1, 1, 0, -1])
    result["ccf"][:] = np.transpose([[0.9, 0.6, 0.25, 0.001, 0.3, 0.1], [1, 0, 0, 0, 0.5, 0]])
    result["purity"][:] = [0.8, 0.45]
    assert table(result) == [
        "clone         parent              variants   S0    S1",
        "0             none                       2  90%  100%",
        "├─1           0                          1  60%     ·",
        "│ ├─2         1                          1  25%     ·",
        "│ └─3         1 (62%) or 0 (37%)         1    ·     ·",
        "└─4           0                          1  30%   50%",
        "5             none                       1  10%     ·",
        "tumour cells                                80%   45%",
    ]


def test_a_long_chain_in_many_samples_fits_a_terminal():
    header, *clones, _, more = table(make_clones(samples=90, n=300, parent=list(range(-1, 99))))
    assert len(clones) == 100
    assert max(map(len, clones)) <= 100
    assert clones[98].split()[:2] == ["…98", "97"]
    assert more.startswith(f"and {90 - header.count(' S')} more samples")


def test_fractions_without_depths_have_no_overdispersion():
    result = make_clones().assign_attrs(error_rate=0.001, stray_share=0, erased_below=0)
    assert "reads       error rate 0.10%\n" in summary(result)


def test_clusters_have_no_parents():
    header, *lines = table(make_clones(3, 1, structure="clusters"))
    assert header.split() == ["cluster", "variants", "S0"]
    assert [line.split()[0] for line in lines] == ["0", "1", "2", "tumour"]


def test_a_free_fit_that_looks_like_a_tree_says_so():
    assert "--structure tree" in summary(make_result().assign_attrs(looks_like_a_tree=True))
    assert "--structure tree" not in summary(make_result().assign_attrs(looks_like_a_tree=False))
