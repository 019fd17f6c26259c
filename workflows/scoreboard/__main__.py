"""Fit every data set that has a known answer, with default settings, and class each fit.

A fit is right or wrong by its number of components and its error, against the limit in its entry.
A warning on a right fit is a false alarm, unless the entry says that it is true of the data.
Errors and CPU seconds are medians over the seeds.
"""

import argparse
import json
import os
import sys
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path

import yaml

from workflows.scoreboard import panels, pools_and_radio, public, simulated, studies
from workflows.scoreboard.jobs import Outcome, run
from workflows.scoreboard.table import render

ENTRIES = [
    *simulated.ENTRIES,
    *studies.ENTRIES,
    *pools_and_radio.ENTRIES,
    *public.ENTRIES,
    *panels.ENTRIES,
]


def parse(arguments):
    parser = argparse.ArgumentParser("python -m workflows.scoreboard", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="rows, with wildcards as in 'tree-*'; else all")
    add("--quick", action="store_true", help="one seed, without the long rows: about five minutes")
    add("--seeds", type=int, help="how many; 3 by default")
    add("--first-seed", type=int, default=0)
    add("--data", type=Path, default=os.environ.get("MABS_TEST_DATA"), help="the public data")
    add("--limit", type=float, default=150, help="CPU seconds after which a fit is unfinished")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="an argument of every fit")
    add("--save", type=Path, help="write the outcomes to this file, a line of JSON each")
    add("--load", type=Path, help="show a saved run, and fit nothing")
    add("--against", type=Path, help="set a saved run beside this one")
    options = parser.parse_args(arguments)
    for name in options.names:
        if not any(fnmatch(entry.name, name) for entry in ENTRIES):
            parser.error(f"no row is called {name}; there are {', '.join(x.name for x in ENTRIES)}")
    return options


def load(path):
    return [Outcome(**json.loads(line)) for line in path.read_text().splitlines()]


def fit_all(entries, options):
    overrides = {key: yaml.safe_load(x) for key, x in (x.split("=", 1) for x in options.set)}
    seeds = options.seeds or (1 if options.quick else 3)
    with open(options.save or os.devnull, "w") as saved:
        for seed in range(options.first_seed, options.first_seed + seeds):
            for entry in entries:
                outcome = run(entry, seed, options.data, options.limit, overrides)
                print(json.dumps(asdict(outcome)), file=saved, flush=True)
                if sys.stderr.isatty():
                    print(f"{entry.name}, seed {seed}: {outcome.verdict}", file=sys.stderr)
                yield outcome


def main(arguments=None):
    options = parse(arguments)
    entries = [
        entry
        for entry in ENTRIES
        if any(fnmatch(entry.name, name) for name in options.names or "*")
        and not (options.quick and entry.long)
    ]
    if options.load:
        names = [entry.name for entry in entries]
        outcomes = [x for x in load(options.load) if x.name in names]
    else:
        absent = [
            x for x in entries if x.file and not (options.data and (options.data / x.file).exists())
        ]
        if absent:
            print("Left out, as --data or MABS_TEST_DATA names no folder with their files:")
            print(", ".join(entry.name for entry in absent), end="\n\n")
        outcomes = list(fit_all([x for x in entries if x not in absent], options))
    print(render(outcomes, load(options.against) if options.against else None))


if __name__ == "__main__":
    main()
