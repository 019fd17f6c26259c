"""Numbers as the summary and the report write them."""

import math

import xarray as xr

ABSENT = "–"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float) -> str:
    if not math.isfinite(value):
        return ABSENT
    return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}").replace("-", "−")


def weight(value: float) -> str:
    if not math.isfinite(value):
        return ABSENT
    return f"{round(value, 3) + 0.0:.3f}".replace("-", "−")


def percent(share: float) -> str:
    """A share that is never rounded to all or nothing."""
    if not math.isfinite(share):
        return ABSENT
    if 0 < share < 0.001:
        return "< 0.1%"
    if 0.999 < share < 1:
        return "> 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0").replace("-", "−") + "%"


def window_place(result: xr.Dataset, window: int) -> str:
    contig, start, end = (
        result[f"window_{key}"].values[window] for key in ("contig", "start", "end")
    )
    return f"{contig}:{start:,}–{end:,}" if contig else f"{start:,}–{end:,}"
