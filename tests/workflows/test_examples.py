import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread


@pytest.mark.parametrize(
    ("name", "limits", "files"),
    [
        ("tumour_clones.py", {"wrong parents": 1}, ["tumour.html", "tumour_variants.tsv"]),
        ("pool_seq_haplotypes.py", {"wrong alleles": 0.01}, ["haplotypes.vcf"]),
        ("copy_numbers.py", {"wrong copy numbers": 0.01}, ["copy_numbers.png"]),
        ("strain_cohort.py", {"wrong alleles": 0.01}, ["cohort.png"]),
        ("known_founders.py", {}, ["founders.png"]),
        ("mimo.py", {"wrong symbols": 0.01}, ["constellation.png"]),
    ],
)
def test_simulated_examples_find_their_truth(run, tmp_path, name, limits, files):
    printed = run(f"examples/{name}", tmp_path)
    for measure, limit in {"error of the weights": 0.015, **limits}.items():
        assert float(re.search(rf"{measure}: (\S+)", printed)[1]) < limit
    assert all((tmp_path / file).stat().st_size > 1000 for file in files)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")
def test_breast_cancer_fits_better_than_the_papers_code(run, tmp_path, public_data):
    table = public_data / "breast_cancer" / "vaf.csv"
    printed = run("examples/breast_cancer.py", table, tmp_path, "--replicates", 10)
    residuals = np.array(re.findall(r"residual (\S+)", printed), dtype=float)
    assert (residuals < [0.0452, 0.0334, 0.0391, 0.0251]).all()
    # No fit of m components can beat the best approximation of rank m.
    spectrum = np.linalg.svdvals(pd.read_csv(table, index_col=0).to_numpy())
    assert (
        residuals > [np.sqrt((spectrum[m:] ** 2).sum() / (17 * 13)) for m in (2, 3, 2, 3)]
    ).all()
    assert len(list(tmp_path.glob("*.html"))) == 4


def test_readme_figure_is_drawn_at_the_size_of_the_one_in_the_docs(run, tmp_path):
    run("examples/readme_figure.py", tmp_path / "figure.png")
    kept = Path(__file__).parents[2] / "docs/assets/figure.png"
    assert imread(tmp_path / "figure.png").shape == imread(kept).shape
