"""How well founders' frequencies are found when some or all of their genotypes are given.

    python -m workflows.accuracy.known_check [--seeds 5]

m is chosen by the fit. The error is that of ω, as a multiple of the oracle's.
"""

import argparse

import numpy as np

from workflows.accuracy import field_scenarios
from workflows.accuracy.field_check import HEADER, measure

# Rows, samples, founders and depth; and how many founders are known.
DESIGNS = {
    "20-of-20": ((20_000, 24, 20, 10), 20),
    "6-of-8": ((20_000, 24, 8, 40), 6),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    print(HEADER)
    for name, (design, known) in DESIGNS.items():
        for seed in seeds:
            case = field_scenarios.founders(np.random.default_rng(seed), *design)
            score = measure(case, known=case.sources[:, :known], n_components="auto")
            print(f"{name:17}{seed:4}{score}", flush=True)


if __name__ == "__main__":
    main()
