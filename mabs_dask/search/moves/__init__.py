"""What each pattern set brings to the search."""

from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.search.fit import Moves
from mabs_dask.search.moves.clones import CloneMoves, GivenMoves
from mabs_dask.search.moves.free import free_moves


def moves_for(
    sample: Sample, blank: Mixture, structure: str, m: int | None, start: Mixture | None = None
) -> Moves:
    if structure == "free":
        return free_moves(sample, blank, m, start)
    if sample.cells.cluster is not None and m is not None:
        return GivenMoves(sample, blank, structure == "tree", m)
    return CloneMoves(sample, blank, tree=structure == "tree")
