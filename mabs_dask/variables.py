"""What the estimator and the readers of a result agree on. Every layer may import this module."""

from enum import IntEnum

# Every component is a column of `sources`, and a row's cost grows with their number.
MAX_COMPONENTS = 256
# A number of components is ruled out if its log evidence is this far below the best.
CLEARLY_WORSE = 5
# These have a value for each component. Others have one value, or one for each sample.
BY_COMPONENT = ("sources", "agreement", "entry_confidence")


class SetAside(IntEnum):
    """Why a row did not pull the weights. Stores hold these numbers, so new ones come last."""

    KEPT = 0
    OUTLIER = 1  # it fits no pattern
    NO_TREE = 2  # it lies in a group that breaks the tree
    NO_COPIES = 3  # the tumour is said to have no copy of its site
    EXCLUDED = 4  # the user's clusters leave it out
    GERMLINE = 5  # all cells have it, normal ones too
    TAIL = 6  # it is in a neutral tail, of mutations that arose while a clone grew
    DAMAGE = 7  # it is like the artefacts of formalin
    OUTSIDE_PANEL = 8  # no lineage of the panel has it


def row_dims(name: str, ndim: int) -> tuple[str, ...]:
    return ("variants", "components" if name in BY_COMPONENT else "samples")[:ndim]
