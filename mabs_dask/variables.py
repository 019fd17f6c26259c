"""The dimensions of what a result holds for each row. Every layer may import this module."""

# Every component is a column of `sources`, and a row's cost grows with their number.
MAX_COMPONENTS = 256
# These have a value for each component. Others have one value, or one for each sample.
BY_COMPONENT = ("sources", "agreement", "entry_confidence")


def row_dims(name: str, ndim: int) -> tuple[str, ...]:
    return ("variants", "components" if name in BY_COMPONENT else "samples")[:ndim]
