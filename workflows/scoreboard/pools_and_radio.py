"""The rows of complex signals."""

from functools import partial

from workflows.scenarios import pools_and_radio as scenarios
from workflows.scoreboard.jobs import Entry, Job


def burst(name, seed):
    """The rival is a zero-forcing receiver that is told the channel."""
    case = scenarios.make(name, seed)
    rival = scenarios.zero_forcing(case)
    return Job(
        case.y,
        {"alphabet": name.split("-")[0], "constraint": "none"},
        len(case.channel),
        "symbols",
        lambda result: scenarios.score_burst(case, result["sources"].values),
        # Where both get nearly all right, either may be the one with a wrong symbol.
        rival + 1 / case.symbols.size,
        rival=f"zero forcing {rival:.2g}",
    )


ENTRIES = [Entry(name, partial(burst, name)) for name in scenarios.SCENARIOS if "pools" not in name]
