"""The manual's commands and examples run as they are written."""

import gzip
import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from mabs_dask.cli import mabs as command_line
from tests.io.reading.alignments.reads import mixture
from tests.pipeline.lineages import write_barcodes, write_city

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


def simulated_counts(alphabet):
    """Reference and alternative reads, as tables of text, and the true genotypes."""
    data = mabs.simulate(300, 3, n_components=2, alphabet=alphabet, mean_depth=200).compute()
    depth = data["depth"].to_pandas().set_axis(["F0", "F15", "F37"], axis=1).astype(int)
    alt = np.rint(depth * data["y"].values).astype(int)
    return (depth - alt).astype(str), alt.astype(str), data["true_sources"].to_pandas()


def write_vcf(name, cells, field="AD"):
    fixed = {"#CHROM": "1", "POS": range(1, 301), "ID": ".", "REF": "A", "ALT": "T", "QUAL": "."}
    table = pd.DataFrame(fixed | {"FILTER": "PASS", "INFO": ".", "FORMAT": field}).join(cells)
    header = "##fileformat=VCFv4.2\n##contig=<ID=1>\n"
    header += '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">\n'
    header += '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    Path(name).write_bytes(gzip.compress((header + table.to_csv(sep="\t", index=False)).encode()))


@pytest.fixture(scope="module")
def user_files(tmp_path_factory):
    """A folder of the inputs that the pages ask readers to bring."""
    with chdir(folder := tmp_path_factory.mktemp("user")):
        ref, alt, _ = simulated_counts("diploid")
        depth, cells = ref.astype(int) + alt.astype(int), ref + "," + alt
        (alt.astype(int) / depth).to_csv("vaf.csv", index=False)
        depth.to_csv("depth.csv", index=False)
        for name, columns in {"calls": [0, 1, 2], "primary": [0, 1], "relapse": [2]}.items():
            write_vcf(f"{name}.vcf.gz", cells.iloc[:, columns])
        ref, alt, strains = simulated_counts("binary")
        write_vcf("founders.vcf.gz", strains.astype(int).add_prefix("founder_"), "GT")
        write_vcf("strains.vcf.gz", ref + "," + alt)
        sync = pd.DataFrame({"#chr": "2L", "pos": range(1, 301), "ref": "A"})
        sync.join(ref + ":" + alt + ":0:0:0:0").to_csv("pools.sync.gz", sep="\t", index=False)
        genomes, _ = mixture(folder, length=2000, strains=2, samples=3, depth=60)
        write_barcodes(folder, genomes)
        write_city(folder)
        mabs.simulate(2000, 12, n_components=4, alphabet="binary", output="y.zarr")
        # The queue's profile stands for a local one here; tests/cluster runs the real queue.
        Path("cluster.yaml").write_text("profiles:\n  slurm: {type: local, n_workers: 1}\n")
    return folder


@pytest.mark.usefixtures("forking")
@pytest.mark.parametrize("page", [x for x in PAGES if any(examples(x))], ids=lambda x: x.name)
def test_the_examples_run(cli, page, user_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(user_files, tmp_path, dirs_exist_ok=True)
    names = {"__name__": "__main__", "mabs": mabs}
    if page.name == "report.md":
        names["result"] = mabs.fit("calls.vcf.gz", alphabet="diploid", output="out.zarr")
    for example in examples(page):
        # Reference pages show several ways to write these.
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


def test_the_guides_profile_gives_its_job_script(cli, tmp_path):
    pytest.importorskip("dask_jobqueue")
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/large.md").read_text(), re.DOTALL)
    (file := tmp_path / "cluster.yaml").write_text(text)
    assert "--cpus-per-task=16" in cli("cluster", "check", file, "--profile", "slurm").out
