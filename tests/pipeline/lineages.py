"""A simulated panel of lineages, and samples of them."""

from pathlib import Path

import numpy as np
import pandas as pd

from workflows.scenarios import panels

CLADES = ("north", "south", "east")


def barcodes(size=100, sites=1500, seed=0):
    """Three clades of `size`. Each has 25 mutations, and a lineage 3 more than its parent."""
    rng = np.random.default_rng(seed)
    unused, lines = iter(rng.permutation(sites)), {}
    for clade in CLADES:
        for number in range(size):
            line = (
                lines[f"{clade}.{rng.integers(number)}"].copy() if number else np.zeros(sites, "i1")
            )
            line[[next(unused) for _ in range(3 if number else 25)]] = 1
            lines[f"{clade}.{number}"] = line
    return pd.DataFrame(lines, [f"A{20 * (i + 1)}G" for i in range(sites)]).T


def clades(panel):
    return {name: name.split(".")[0] for name in panel.index}


def sample(panel, shares, seed=0, depth=2000, templates=300):
    """`shares` by name. Sites err by themselves, as if each had so many templates."""
    rng, shares = np.random.default_rng(seed), pd.Series(shares, dtype=float)
    centres = (shares @ panel.loc[shares.index]).to_numpy().clip(0, 1)
    depth = np.broadcast_to(depth, len(centres))
    p = 0.001 + 0.998 * rng.binomial(templates, centres) / templates
    return panels.Sample(
        rng.binomial(depth, p), depth, shares.reindex(panel.index).fillna(0).values
    )


def write_city(folder, weeks=3):
    """A panel, its groups, and iVar's files of weeks in which one clade takes over, with dates."""
    folder, panel = Path(folder), barcodes()
    panel.to_csv(folder / "barcodes.csv")
    pd.Series(clades(panel), name="group").to_csv(folder / "groups.csv", index_label="lineage")
    rising = np.linspace(0.1, 0.7, weeks)
    for week, share in enumerate(rising, 1):
        shares = {"north.7": 0.8 - share, "south.30": 0.2, "east.55": share}
        panels.write_ivar(sample(panel, shares, week), panel, folder / f"week{week}")
    dates = pd.date_range("2024-01-01", periods=weeks, freq="7D")
    table = pd.DataFrame({"sample": [f"week{i + 1}" for i in range(weeks)], "date": dates})
    table.to_csv(folder / "samples.csv", index=False)
    return rising


def write_barcodes(folder, genomes):
    """lineages.csv: how these genomes differ from the folder's ref.fasta."""
    reference = "".join(Path(folder, "ref.fasta").read_text().splitlines()[1:])
    pairs = [enumerate(zip(reference, genome, strict=True), 1) for genome in genomes]
    lines = [{f"{a}{i}{b}": 1 for i, (a, b) in own if a != b} for own in pairs]
    pd.DataFrame(lines).rename("L.{}".format).fillna(0).to_csv(Path(folder, "lineages.csv"))
