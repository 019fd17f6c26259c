"""The summary of a result under a complex alphabet."""

from collections.abc import Iterator

import xarray as xr

from mabs_dask.cli._summary.layout import grid, headed, notes
from mabs_dask.io.exporting.streams import ambiguity_in_words, stream_columns
from mabs_dask.io.exporting.wording import counted, percent
from mabs_dask.notices import stored_notices


def stream_lines(result: xr.Dataset) -> Iterator[str]:
    attrs, sizes = result.attrs, result.sizes
    kinds = dict.fromkeys(notice.kind.lower() for notice in stored_notices(attrs["warnings"]))
    yield f"data        {sizes['variants']:,} rows × {counted(sizes['samples'], 'antenna')}"
    yield f"settings    {len(attrs['alphabet'])} complex letters; circular noise"
    yield f"streams     {sizes['components']}{' (chosen automatically)' * attrs['auto']}"
    yield from headed("evidence", attrs.get("established", "").replace("component", "stream"))
    yield f"fit         the noise is put at {attrs['sigma']:.3g} (σ)"
    if share := attrs["outlier_share"]:
        yield f"outliers    {percent(share)} of the rows fit no symbols, and count as wrong"
    yield f"warnings    {'; '.join(kinds) or 'none'}"
    yield ""
    yield from grid([[name, *cells] for name, cells in stream_columns(result)])
    yield from notes([ambiguity_in_words(result)])
