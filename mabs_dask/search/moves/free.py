"""Free patterns are searched with a table, which is exact but costs k^m, or letter by letter."""

from dataclasses import replace

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import max_components
from mabs_dask.model.patterns.letters import MAX_SAMPLES
from mabs_dask.search.fit import Moves
from mabs_dask.search.moves.letters import LetterMoves
from mabs_dask.search.moves.table import TableMoves, suits_a_table
from mabs_dask.search.starts import proposed_components
from mabs_dask.variables import MAX_COMPONENTS


def free_moves(sample: Sample, blank: Mixture, m: int | None, start: Mixture | None) -> Moves:
    """Those to begin with. Mean field hands a fit of few enough components over to a table, and a
    table that is too small hands its fit to mean field. Known components never have a table."""
    family, samples = blank.family, len(blank.bias)
    # Each component can fit one row exactly, and some must be left to show the noise.
    most = len(sample) if blank.noise.known else len(sample) * 2 // 3
    most = max(min(most, MAX_COMPONENTS), family.known, m or 1)
    if family.known:
        return LetterMoves(_with_known(sample, blank), most, family.known)

    tabled = max_components(family.alphabet)
    proposal = start.m if start else proposed_components(sample, family, most)
    proposal = min(proposal, 2 * (m or most) + 2)
    table = TableMoves(blank, min(most, tabled), min(proposal, tabled))
    if (m or 0) <= tabled and (samples > MAX_SAMPLES or family.copy_width):
        return table
    letters = LetterMoves(blank, most, proposal)
    if (m or 0) > tabled:
        return letters
    letters.smaller, table.larger = table, letters if m is None and most > tabled else None
    return table if proposal <= tabled and suits_a_table(blank, proposal) else letters


def _with_known(sample: Sample, blank: Mixture) -> Mixture:
    known, family = sample.cells.known, blank.family
    if known is None or not (given := ~np.isnan(known)).any():
        raise InputError(
            f"known has no genotype for any of the {len(sample):,} variants that the search sees"
        )
    # A component without a variant, such as the reference, is the background by another name.
    plain = (given.any(0) & ~(given & (known != 0)).any(0)).any()
    if plain and family.constraint == "subsimplex" and family.purity is None:
        return replace(blank, family=replace(family, constraint="simplex"))
    return blank
