"""What the summary and the report both say of a result under a complex alphabet."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.wording import counted, percent


def has_streams(result: xr.Dataset) -> bool:
    return bool(result["weights"].dtype.kind == "c")


def letters_of(result: xr.Dataset) -> np.ndarray:
    return np.array([complex(x) for x in result.attrs["alphabet"]])


def stream_columns(result: xr.Dataset) -> list[tuple[str, list[str]]]:
    """The signal to noise ratio is that of all antennas together, without the other streams."""
    gains = (np.abs(result["weights"]) ** 2 / result["sigma"] ** 2).sum("samples").values
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(gains * np.mean(np.abs(letters_of(result)) ** 2))
    return [
        ("stream", [str(a) for a in range(len(gains))]),
        ("signal to noise", [f"{x:.1f} dB" for x in decibels]),
        ("symbols expected wrong", [percent(1 - x) for x in result["component_confidence"].values]),
    ]


def ambiguity_in_words(result: xr.Dataset) -> str:
    piloted = int(np.sum(result.data_vars.get("known", 0)))
    if piloted == result.sizes["components"]:
        return "The streams are in the order of their pilots, and turned to agree with them."
    words = (
        "The order of {}, and any turn of one that maps the alphabet onto itself, cannot be known "
        "blind. A few pilot symbols, given as known, settle both."
    )
    if piloted:
        return (
            f"Pilots settled the first {counted(piloted, 'stream')}. {words.format('the others')}"
        )
    return words.format("the streams")
