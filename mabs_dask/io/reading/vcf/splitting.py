"""Records that were split from one, as by `bcftools norm -m-`, and lack each other's reads.

They follow each other, so no batch, part or block may end among the records of one position.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

# More records than this at one position are no alleles of one site, and may be parted anywhere.
MOST_RECORDS = 64


def run_length(places: Iterable[Any]) -> int:
    """How many of the first places are the same."""
    count, first = 0, None
    for count, place in enumerate(places, 1):
        if count == 1:
            first = place
        elif place != first or count > MOST_RECORDS:
            return count - 1
    return count


def first_records(
    labels: Mapping[str, np.ndarray],
    alleles: np.ndarray,
    ref: np.ndarray,
    others: np.ndarray,
    limits: np.ndarray | None,
) -> np.ndarray:
    """For each record, the first of those that it was split with. Their `others` become the sum.

    They have one position, different alleles, and in every sample the same reads of the reference.

    ref, others: (records, samples), the reads of the reference and of all other alleles
    limits: (records, samples), all reads, where DP was read and is not negative
    """
    firsts = np.arange(len(alleles))
    if "position" not in labels:
        return firsts
    repeated, later = np.zeros(len(alleles), bool), firsts.copy()
    for gap in range(1, MOST_RECORDS):
        later = later[later >= gap]
        for name in ("position", *labels.keys() & {"contig"}):
            later = later[labels[name][later] == labels[name][later - gap]]
        if not len(later):
            break
        one = later[(ref[later] == ref[later - gap]).all(axis=1)]
        other = one - gap
        repeated[one[(alleles[one] == alleles[other]).all(axis=1)]] = True
        # A read may count for a substitution and for an indel, which some callers record apart.
        substituting = [[len(a) == len(b) for a, b in alleles[x, :2]] for x in (one, other)]
        split = np.equal(substituting[0], substituting[1]) | (
            (ref[one] > 0).any(axis=1) & (others[one] != others[other]).any(axis=1)
        )
        if limits is not None:
            total = ref[one] + others[one] + others[other]
            split &= ((total <= limits[one]) | (limits[one] < 0)).all(axis=1)
        firsts[one[split]] = other[split]
    firsts[repeated] = np.flatnonzero(repeated)
    while (firsts[firsts] != firsts).any():
        firsts = firsts[firsts]
    later = np.flatnonzero(firsts != np.arange(len(firsts)))
    np.add.at(others, firsts[later], others[later])
    others[later] = others[firsts[later]]
    return firsts
