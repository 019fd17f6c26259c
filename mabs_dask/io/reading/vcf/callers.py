"""From a variant caller's FORMAT fields to fractions, for VCF and VCF Zarr alike.

Each field is an integer array (rows, samples, values) in which anything negative is absent:
`MISSING` for a dot, and `PADDING` beyond the end of a cell's values, as VCF Zarr has them.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import NO_ALTERNATIVE, UNNAMED_ALLELES, WEAK, like_errors
from mabs_dask.io.reading.blocks import MAX_COUNT, SET_ASIDE, SITE, Block, from_counts
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import FILTERED, Options
from mabs_dask.io.reading.sites import in_regions
from mabs_dask.io.reading.vcf.records import MISSING, PADDING
from mabs_dask.io.reading.vcf.splitting import first_records

# The fields that count alleles.
FIELDS = ("AD", "RD", "RO", "AO", "TAR", "TIR", "AU", "CU", "GU", "TU", "ADF", "ADR")
COUNTS = (*FIELDS, "LAD", "DP4")
# Padding, the ways of writing "any other allele", and a deletion that another record describes.
NO_ALLELE = ("", ".", "<*>", "<X>", "<NON_REF>", "*")
_MISFITS = "records with more or fewer counts (AD) than alleles"
_LUMPED = "records that count several alleles together, as DP4 does"


def needed_fields(present: Collection[str], ad_has_ref: bool) -> list[str]:
    """Those of the fields to read. DP is among them only if AD lacks the reference's reads."""
    names = [name for name in COUNTS if name in present]
    helpers = ["LAA", "LA"] * ("LAD" in names) + ["DP"] * ("AD" in names and not ad_has_ref)
    return names + [name for name in helpers if name in present]


def question_counts(tally: Counter[str]) -> None:
    if count := tally[_MISFITS]:
        warn(
            f"left out {count:,} {_MISFITS}; if they were split, declare AD as Number=R in the "
            "header of the unsplit file, and give that"
        )


def no_counts(file: File) -> InputError:
    return file.error(
        "it has no reads per allele (AD, LAD, ADF and ADR, RO and AO, DP4, or Strelka's fields); "
        "bcftools mpileup adds them with -a AD"
    )


def call_block(
    fields: Mapping[str, np.ndarray],
    alleles: np.ndarray,
    labels: dict[str, np.ndarray],
    filtered: np.ndarray,
    options: Options,
    left_out: Counter[str],
    named: bool = True,
) -> Block:
    """A row for each ALT allele, out of all reads of its site, with the label `WEAK`.

    `alleles` is (records, at least 2) with REF first, and `filtered` marks those that fail FILTER.
    Unless alleles are `named`, nothing would tell a record's rows apart, so it has the commonest's.
    Records outside the region are passed on uncounted, as an index would not have them read at all.
    """
    real = np.logical_and.reduce([alleles[:, 1:] != text for text in NO_ALLELE])
    has_alt = real.any(axis=1)
    fields, unusable = _without_misfits(fields, alleles, real)
    ref, alts = _counts(fields, alleles, real)
    # Most records are alone at their position, and have one alternative.
    crowded = (alleles[:, 2:] != "").any(axis=1)
    if named and "position" in labels:
        repeats = np.flatnonzero(np.diff(labels["position"]) == 0)
        crowded[repeats] = crowded[repeats + 1] = True
    some = np.flatnonzero(crowded)
    others = alts[some].clip(0).sum(axis=2, dtype=np.int64)
    places = {name: labels[name][some] for name in labels.keys() & SITE[:2] if named}
    limits = fields["DP"][some, :, 0] if "DP" in fields else None
    sites = first_records(places, alleles[some], ref[some], others, limits)

    sited = options.regions and {"contig", "position"} <= labels.keys()
    inside = in_regions(labels, options.regions) if sited else np.ones(len(alleles), bool)
    for marked in unusable.values():  # unless another field has their counts
        marked[marked] = ~((ref[marked] >= 0) & (alts[marked] >= 0).any(axis=2)).any(axis=1)
    reasons = {
        FILTERED: filtered & (not options.keep_filtered),
        NO_ALTERNATIVE: ~has_alt & (not options.keep_invariant),
        **unusable,
    }
    kept = inside.copy()
    for reason, marked in reasons.items():
        left_out[reason] += int((kept & marked).sum())
        kept &= ~marked

    chosen = real & kept[:, None]
    if not named:
        left_out[UNNAMED_ALLELES] += int(chosen.sum() - (kept & has_alt).sum())
        commonest = np.where(real, alts.clip(0).sum(axis=1, dtype=np.int64), -1).argmax(axis=1)
        chosen &= np.arange(real.shape[1]) == commonest[:, None]
    chosen[:, 0] |= (kept & ~has_alt) | ~inside
    rows, which = np.nonzero(chosen)
    reads, rest, weak = alts[rows, :, which], ref[rows], np.zeros(len(rows), bool)
    reads[~has_alt[rows]] = 0
    counted = (inside & has_alt)[rows]
    if len(at := np.flatnonzero(crowded[rows] & inside[rows])):
        own = some.searchsorted(rows[at])
        depth = rest[at] + others[own]
        depth[(rest[at] < 0) | (depth - reads[at] > MAX_COUNT)] = MISSING
        rest[at] = np.where(depth < 0, MISSING, depth - reads[at].clip(0))
        weak[at] = like_errors(sites[own], reads[at], depth) & counted[at]
    halves = ((rest < 0) != (reads < 0))[counted & ~weak]
    left_out["cells with one of two counts missing"] += int(np.count_nonzero(halves))
    names = {"ref": alleles[rows, 0], "alt": np.where(has_alt[rows], alleles[rows, which + 1], ".")}
    labels = {name: values[rows] for name, values in labels.items()} | {WEAK: weak}
    block = from_counts(rest, reads, labels | {k: v.astype(object) for k, v in names.items()})
    if options.depth and block.depth is not None:
        block.depth[(rest < 0) & (reads > 0)] = SET_ASIDE
    return block


def _without_misfits(
    fields: Mapping[str, np.ndarray], alleles: np.ndarray, real: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The fields without counts whose alleles would be a guess; and by reason, their records."""
    fields, places = dict(fields), np.arange(1, alleles.shape[1])
    last_listed, last_real = ((x * places).max(axis=1) for x in (alleles[:, 1:] != "", real))
    misfits, lumped = np.zeros((2, len(alleles)), bool)
    for name in fields.keys() & {"AD", "ADF", "ADR", "AO", "DP4", "TIR"}:
        # The values that a cell has, and the fewest and the most that it should have.
        values, first = fields[name], int(name != "AO")
        fewest, most = last_real + first, last_listed.clip(1) + first
        wrong = np.zeros(len(alleles), bool)
        if name in ("DP4", "TIR"):
            wrong[last_real > 1] = (values[last_real > 1] >= 0).any(axis=(1, 2))
            lumped |= wrong
        else:
            for place in range(1 + first, values.shape[2]):
                wrong |= (most <= place) & (values[:, :, place] >= 0).any(axis=1)
            some = np.flatnonzero(last_real > 1)
            lengths = (values[some] != PADDING).sum(axis=2)
            short = (lengths < fewest[some, None]) & (values[some] >= 0).any(axis=2)
            # A lone value is the reference's, unless another field has that.
            if name != "AO" and not fields.keys() & {"RD", "DP"}:
                short &= lengths > 1
            wrong[some] |= short.any(axis=1)
            misfits |= wrong
        if wrong.any():
            fields[name] = np.where(wrong[:, None, None], PADDING, values)
    return fields, {_MISFITS: misfits, _LUMPED: lumped}


def _counts(
    fields: Mapping[str, np.ndarray], alleles: np.ndarray, real: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reads of REF (rows, samples) and of each ALT (rows, samples, alleles - 1).

    A merged file mixes callers, so each cell takes the first convention that gives it both counts,
    or else one.
    """
    if fields.keys() == {"AD"} and fields["AD"].shape[2] == alleles.shape[1]:  # as in most files
        counts = fields["AD"]
        if counts.max(initial=0) <= MAX_COUNT:
            return counts[:, :, 0], counts[:, :, 1:]
    shape = next(iter(fields.values())).shape[:2]
    # Alleles are the slowest axis in memory, since NumPy is slow on short rows.
    counts = np.full((alleles.shape[1], *shape), MISSING, np.int32).transpose(1, 2, 0)
    known = np.zeros(shape, np.int8)
    for ref, alts in _conventions(fields, alleles, real):
        alts = alts[:, :, : alleles.shape[1] - 1]
        given = (ref >= 0).astype(np.int8) + (alts >= 0).any(axis=2)
        better = given > known
        np.copyto(counts[:, :, 0], ref, where=better)
        np.copyto(counts[:, :, 1 : 1 + alts.shape[2]], alts, where=better[:, :, None])
        known = np.maximum(known, given)
    counts[counts > MAX_COUNT] = MISSING
    return counts[:, :, 0], counts[:, :, 1:]


def _conventions(
    fields: Mapping[str, np.ndarray], alleles: np.ndarray, real: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if "AD" in fields:
        yield from _by_ad(fields, real)
    if "LAD" in fields:
        yield _by_local_alleles(fields, alleles.shape[1])
    if "ADF" in fields and "ADR" in fields:
        width = min(fields["ADF"].shape[2], fields["ADR"].shape[2])
        both = _added(fields["ADF"][:, :, :width], fields["ADR"][:, :, :width])
        yield both[:, :, 0], both[:, :, 1:]
    if "RO" in fields:
        yield fields["RO"][:, :, 0], fields.get("AO", fields["RO"][:, :, :0])
    if "TAR" in fields and "TIR" in fields:
        yield fields["TAR"][:, :, 0], fields["TIR"][:, :, :1]
    if bases := [base for base in "ACGT" if f"{base}U" in fields]:
        counts = np.full((*fields[f"{bases[0]}U"].shape[:2], alleles.shape[1]), MISSING, np.int32)
        for base in bases:
            is_base = (alleles == base) | (alleles == base.lower())
            np.copyto(counts, fields[f"{base}U"][:, :, :1], where=is_base[:, None, :])
        # Reads of a base that the record does not list belong to its depth.
        every = sum(fields[f"{base}U"][:, :, 0].clip(0).astype(np.int64) for base in bases)
        rest = (every - counts[:, :, 1:].clip(0).sum(axis=2)).clip(max=MAX_COUNT + 1)
        yield np.where(counts[:, :, 0] < 0, MISSING, rest).astype(np.int32), counts[:, :, 1:]
    if "DP4" in fields and fields["DP4"].shape[2] >= 4:
        both = _added(fields["DP4"][:, :, 0:4:2], fields["DP4"][:, :, 1:4:2])
        both[(fields["DP4"][:, :, 4:] != PADDING).any(axis=2)] = MISSING
        yield both[:, :, 0], both[:, :, 1:]


def _by_ad(
    fields: Mapping[str, np.ndarray], real: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    ad = fields["AD"]
    if "RD" in fields:
        # VarScan has one value in each. VarDict has RD too, but as a pair of strands.
        rd = fields["RD"]
        single = (
            (ad[:, :, 1:] < 0).all(axis=2) & (rd[:, :, 1:] < 0).all(axis=2) & (rd[:, :, 0] >= 0)
        )
        yield np.where(single, rd[:, :, 0], MISSING), np.where(single[:, :, None], ad, MISSING)
    if "DP" in fields:
        # cellsnp-lite counts only the alternative in AD, and all reads in DP.
        lone = ((ad != PADDING).sum(axis=2) == 1) & (ad[:, :, 0] >= 0) & real[:, :1]
        ref = fields["DP"][:, :, 0] - ad[:, :, 0].clip(0)
        lone &= ref >= 0
        yield np.where(lone, ref, MISSING), np.where(lone[:, :, None], ad, MISSING)
    yield ad[:, :, 0], ad[:, :, 1:]


def _by_local_alleles(
    fields: Mapping[str, np.ndarray], n_alleles: int
) -> tuple[np.ndarray, np.ndarray]:
    """LAD counts the reference and the alleles of LAA, or those of bio2zarr's LA. Others have 0."""
    lad = fields["LAD"]
    first = np.zeros((*lad.shape[:2], 1), np.int32)
    numbers = fields.get("LA", np.concatenate([first, fields.get("LAA", first[:, :, :0])], axis=2))
    counts = np.zeros((*lad.shape[:2], n_alleles), np.int32)
    for place in range(min(lad.shape[2], numbers.shape[2])):
        counts = np.where(
            numbers[:, :, [place]] == np.arange(n_alleles), lad[:, :, [place]], counts
        )
    # Counts without the numbers of their alleles are of no use.
    unnumbered = (lad >= 0).sum(axis=2) > (numbers >= 0).sum(axis=2)
    counts[(lad < 0).all(axis=2) | unnumbered] = MISSING
    return counts[:, :, 0], counts[:, :, 1:]


def _added(forward: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    usable = (np.minimum(forward, reverse) >= 0) & (np.maximum(forward, reverse) <= MAX_COUNT)
    return np.where(usable, forward + reverse, MISSING)
