"""Wastewater that is simulated from the public panel of 4,689 lineages."""

from functools import cache, partial

from workflows.scenarios import panels
from workflows.scoreboard.jobs import STRAINS, Entry, Job

# The mean error of Freyja's objective over ten seeds, which a right answer stays below.
_RIVAL = {"rich": 1.66, "crowded": 3.12, "sparse": 4.11}
_panel = cache(panels.read_panel)


def scenario(name, path, seed):
    panel = _panel(path)
    case = panels.make(name, seed, panel)

    def error(result):
        return panels.score(case, panels.shares_of(result, panel), panel)

    settings, rival = STRAINS | {"known": panel}, f"Freyja's objective {_RIVAL[name]}"
    data = panels.dataset([case], panel)
    return Job(data, settings, None, "mutations", error, _RIVAL[name], rival=rival)


ENTRIES = [
    Entry(f"panel-{name}", partial(scenario, name), file="wastewater/barcodes.csv.gz")
    for name in panels.SCENARIOS
]
