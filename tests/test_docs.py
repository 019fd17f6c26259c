"""The manual's commands and examples run as they are written."""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from mabs_dask.cli import mabs as command_line

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::mabs_dask.FitWarning")


def examples(page):
    """Each Python block, and the words of each `mabs` command, in order."""
    for language, text in re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            yield text
        else:
            lines = (shlex.split(line, comments=True) for line in text.splitlines())
            yield from (words[1:] for words in lines if words[:1] == ["mabs"])


def write_user_files():
    """The inputs that the pages ask readers to bring."""
    data = mabs.simulate(300, 3, n_components=2, alphabet="diploid", mean_depth=200).compute()
    depth, names = data["depth"].values, ["F0", "F15", "F37"]
    alt = np.rint(data["y"].values * depth).astype(int)
    pd.DataFrame(data["y"].values, columns=names).to_csv("vaf.csv", index=False)
    pd.DataFrame(depth, columns=names).to_csv("depth.csv", index=False)
    sync = pd.DataFrame({"#chr": "2L", "pos": range(1, 301), "ref": "A"})
    sync[names] = np.char.add(np.char.mod("%d:", depth - alt), np.char.mod("%d:0:0:0:0", alt))
    sync.to_csv("pools.sync.gz", sep="\t", index=False)
    fixed = {"#CHROM": "1", "POS": range(1, 301), "ID": ".", "REF": "A", "ALT": "T", "QUAL": "."}
    vcf = pd.DataFrame(fixed | {"FILTER": "PASS", "INFO": ".", "FORMAT": "AD"})
    cells = np.char.add(np.char.mod("%d,", depth - alt), np.char.mod("%d", alt))
    header = "##fileformat=VCFv4.2\n##contig=<ID=1>\n"
    header += '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">\n'
    for name, columns in {"calls": [0, 1, 2], "primary": [0, 1], "relapse": [2]}.items():
        table = vcf.assign(**{names[j]: cells[:, j] for j in columns})
        text = header + table.to_csv(sep="\t", index=False)
        Path(f"{name}.vcf.gz").write_bytes(gzip.compress(text.encode()))
    mabs.simulate(2000, 12, n_components=4, alphabet="binary", output="y.zarr")
    # The queue's profile stands for a local one here; tests/cluster runs the real queue.
    Path("cluster.yaml").write_text("profiles:\n  slurm: {type: local, n_workers: 1}\n")


@pytest.mark.parametrize("page", [x for x in PAGES if any(examples(x))], ids=lambda x: x.name)
def test_the_examples_run(cli, page, tmp_path, monkeypatch):
    pytest.importorskip("cyvcf2")
    monkeypatch.chdir(tmp_path)
    write_user_files()
    names = {"__name__": "__main__", "mabs": mabs}
    if page.name == "report.md":
        names["result"] = mabs.fit("calls.vcf.gz", alphabet="diploid", output="out.zarr")
    for example in examples(page):
        if page.name != "tutorial.md":  # whose examples alone build on each other
            for path in [*tmp_path.glob("weights.csv"), *tmp_path.glob("clones.*")]:
                path.unlink()
            if "fit" in example:
                shutil.rmtree("out.zarr", ignore_errors=True)
        if isinstance(example, str):
            exec(example, names)
        else:
            outcome = cli(*example)
            assert outcome.status == 0, (example, outcome.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in mabs.__all__ if f"`{name}" not in text] == ["__version__"]
    assert all(f"`mabs {name}" in text for name in command_line.list_commands(None))
