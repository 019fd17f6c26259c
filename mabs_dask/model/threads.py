"""Work on a sample, spread over the cores that the caller has lent.

Callers cut their work into pieces by its size alone, and combine the results in their order. So any
number of threads gives the same bits.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")

# The pool's own threads do not inherit it, so a map within a map runs in place and cannot deadlock.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def lending(threads: int, prepare: Callable[[], object] | None = None) -> Iterator[None]:
    """Lend this many threads to `side_by_side`. Each first calls `prepare`."""
    pool = ThreadPoolExecutor(threads, "mabs-search", prepare) if threads > 1 else None
    token = _pool.set(pool)
    try:
        yield
    finally:
        _pool.reset(token)
        if pool is not None:
            pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(function: Callable[[_T], _R], pieces: Iterable[_T]) -> Iterator[_R]:
    """`map`, on the lent threads if there are any. It pays for pieces that spend a millisecond or
    more in compiled code."""
    pieces, pool = list(pieces), _pool.get()
    return map(function, pieces) if pool is None or len(pieces) < 2 else pool.map(function, pieces)


def even_parts(rows: int, most: int) -> list[slice]:
    """The fewest equal parts of at most so many rows; one at least."""
    count = max(-(-rows // most), 1)
    return [slice(x * rows // count, (x + 1) * rows // count) for x in range(count)]
