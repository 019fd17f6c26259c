"""How well the field scenarios are fitted, and whether each fit knows how well it did.

    python -m workflows.accuracy.field_check [NAME ...] [--seeds 3] [--auto] [--set method=lloyd]

error     the RMS error of ω, as a multiple of the oracle's; nan where the truth is one weight of 1
m         the number of components found, and the true one
entries   the share of wrong entries of F
outliers  the share of rows that were flagged
expected  the share of rows that the fit expects to have a wrong entry
actual    the share that have one
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import numpy as np
import yaml

import mabs_dask as mabs
from workflows.accuracy import field_scenarios

NAMES = [*field_scenarios.TUMOURS, *field_scenarios.STRAINS]
HEADER = (
    f"{'scenario':17}{'seed':>4}{'error':>8}{'m':>8}{'entries':>9}{'outliers':>9}"
    f"{'expected':>9}{'actual':>9}{'CPU s':>8}{'seconds':>8}  warnings"
)


@dataclass(frozen=True)
class Score:
    error: float
    components: int
    true_components: int
    wrong_entries: float
    outlier_share: float
    expected_wrong: float
    wrong_rows: float
    cpu_seconds: float
    seconds: float
    kinds: tuple[str, ...]

    def __str__(self):
        m = f"{self.components}/{self.true_components}"
        return (
            f"{self.error:8.2f}{m:>8}{self.wrong_entries:9.3%}{self.outlier_share:9.2%}"
            f"{self.expected_wrong:9.2%}{self.wrong_rows:9.2%}{self.cpu_seconds:8.1f}"
            f"{self.seconds:8.1f}  {', '.join(self.kinds) or '-'}"
        )


def measure(case, **settings):
    """Fit with the case's own alphabet, constraint and m, unless `settings` say otherwise."""
    y, m = case.y, len(case.weights)
    known = {"alphabet": case.alphabet, "constraint": case.constraint, "n_components": m}
    start, begun = time.process_time(), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mabs.FitWarning)
        result = mabs.fit(y, depth=case.depth, **(known | settings))
    taken, seconds = time.process_time() - start, time.perf_counter() - begun
    error, wrong = field_scenarios.compare(case, result["weights"].values, result["sources"].values)
    best = field_scenarios.oracle(case)
    return Score(
        error=error / best if case.weights.size > 1 else np.nan,
        components=result.sizes["components"],
        true_components=m,
        wrong_entries=wrong.mean(),
        outlier_share=result.attrs["outlier_share"],
        expected_wrong=result.attrs["expected_wrong"],
        wrong_rows=wrong.any(1).mean(),
        cpu_seconds=taken,
        seconds=seconds,
        kinds=tuple(sorted({text.partition(":")[0] for text in result.attrs["warnings"]})),
    )


def setting(text):
    key, _, value = text.partition("=")
    return key, yaml.safe_load(value)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--auto", action="store_true", help="let the fit choose m")
    parser.add_argument(
        "--set",
        type=setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="another argument of fit",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no scenario {min(unknown)}; choose from {', '.join(NAMES)}")
    settings = ({"n_components": "auto"} if options.auto else {}) | dict(options.set)
    # So that the first line's time holds no imports, and little compiling.
    measure(field_scenarios.founders(np.random.default_rng(0), 300, 6, 2, 50))
    print(HEADER)
    for name in options.names or NAMES:
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            try:
                outcome = measure(field_scenarios.make(name, seed), **settings)
            except mabs.InputError as error:
                outcome = f"  refused: {error}"
            print(f"{name:17}{seed:4}{outcome}", flush=True)


if __name__ == "__main__":
    main()
