"""The error of ω as a multiple of an oracle's, and what "auto" picks, on the ten scenarios.

python -m workflows.accuracy.scenarios_check [NAME ...] [--seeds 10]
"""

import argparse
import time
import warnings

import numpy as np

import mabs_dask as mabs
from workflows.accuracy import scenarios


def oracle_ratio(name, seed, auto=False, with_depth=True):
    """The ratio, which is NaN if m was missed, and the result."""
    case = scenarios.make(name, seed)
    m = len(case.weights)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mabs.FitWarning)
        result = mabs.fit(
            case.y,
            alphabet=case.alphabet,
            constraint=case.constraint,
            n_components="auto" if auto else m,
            depth=case.depth if with_depth else None,
        )
    if result.sizes["components"] != m:
        return np.nan, result
    error = scenarios.score(case, result["weights"].values, result["sources"].values)[0]
    return error / scenarios.oracle(case)[0], result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.names) - set(scenarios.SCENARIOS):
        parser.error(f"no scenario {min(unknown)}; choose from {', '.join(scenarios.SCENARIOS)}")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(f"{'scenario':26}{'median':>7}{'worst':>7}{'auto':>7}{'warned':>8}{'seconds':>9}")
    for name in options.names or scenarios.SCENARIOS:
        for with_depth in (True, False)[: 1 + (scenarios.make(name, 0).depth is not None)]:
            start = time.perf_counter()
            given = [oracle_ratio(name, seed, False, with_depth) for seed in seeds]
            taken = (time.perf_counter() - start) / len(seeds)
            chosen = [oracle_ratio(name, seed, True, with_depth)[0] for seed in seeds]
            ratios = [ratio for ratio, _ in given]
            print(
                f"{name + ('' if with_depth else ', without depth'):26}{np.median(ratios):7.2f}"
                f"{max(ratios):7.2f}{np.isfinite(chosen).mean():7.0%}"
                f"{sum(bool(result.attrs['warnings']) for _, result in given):8}{taken:9.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
