import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mabs_dask as mabs
from tests.cluster.helpers import missing

WORKFLOW = Path(__file__).parents[2] / "workflows" / "snakemake"


def write_vcf(path, data):
    depth = data["depth"].values
    alt = np.rint(np.nan_to_num(data["y"].values) * depth).astype(int)
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1>",
        '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Reads of each allele">',
        "\t".join([*columns, *data["samples"].values]),
    ]
    for row, counts in enumerate(zip(depth - alt, alt, strict=True)):
        cells = "\t".join(f"{a},{b}" for a, b in zip(*counts, strict=True))
        lines.append(f"1\t{row + 1}\t.\tA\tT\t.\tPASS\t.\tAD\t{cells}")
    path.write_text("\n".join(lines) + "\n")


def test_the_example_goes_from_a_vcf_to_a_report(tmp_path):
    if not shutil.which("snakemake"):
        missing("snakemake is not on PATH")
    data = mabs.simulate(400, 5, n_components=2, alphabet="heterozygous", mean_depth=300)
    vcf = tmp_path / "my tumour.vcf"
    write_vcf(vcf, data)

    # A killed fit of other data has left its checkpoints, which must not stop the workflow.
    def interrupt(stage, *_):
        if stage == "search":
            raise KeyboardInterrupt

    output = tmp_path / "results" / "fit.zarr"
    with pytest.raises(KeyboardInterrupt):
        mabs.fit(data, alphabet="binary", output=output, progress=interrupt)

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["snakemake", "-s", WORKFLOW / "Snakefile", "--cores", "2", "--config", f"vcf={vcf}"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, [done.stderr, *map(Path.read_text, tmp_path.glob("logs/*"))]
    assert "cannot resume" in tmp_path.joinpath("logs", "fit.log").read_text()
    weights = mabs.open_result(output)["weights"]
    np.testing.assert_allclose(weights, data["true_weights"], atol=0.02)
    assert "S5" in tmp_path.joinpath("results", "report.html").read_text()
