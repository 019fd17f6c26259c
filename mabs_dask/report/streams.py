"""The page of a result under a complex alphabet, and each stream's constellation."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.streams import (
    ambiguity_in_words,
    has_streams,
    letters_of,
    stream_columns,
)
from mabs_dask.io.exporting.wording import counted, number, percent
from mabs_dask.notices import Kind, stored_notices
from mabs_dask.report import parts, style
from mabs_dask.report.details import Detail, details
from mabs_dask.report.section import Section, Table
from mabs_dask.report.verdict import Verdict

_ACROSS, _MOST_PANELS, _TABLED_ANTENNAS = 4, 32, 256
# The axes reach this many times as far as the outermost letter.
_REACH = 1.6


def plot_constellations(result: parts.Result) -> Figure:
    """What each of the first 32 streams shows once the others' symbols are taken off."""
    result = parts.as_result(result, streams=True)
    if not has_streams(result):
        raise InputError("cannot draw constellations: the result has no complex alphabet")
    parts.require(result, "preview_equalised", "constellations")
    points = result["preview_equalised"].values[~result["preview_outlier"].values]
    letters, m = letters_of(result), min(points.shape[1], _MOST_PANELS)
    across = min(m, _ACROSS)
    down, reach = -(-m // across), _REACH * np.abs(letters.view(float)).max()
    figure = style.new_figure(down * style.WIDTH / max(across, 3) + 0.6)
    panels = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
    for a, (axes, z) in enumerate(zip(panels, points.T[:m], strict=False)):
        dots: dict[str, Any] = {"ms": 2.5, "mew": 0, "alpha": 0.5, "rasterized": True}
        axes.plot(z.real, z.imag, "o", color=style.BLUE, **dots)
        axes.plot(letters.real, letters.imag, "+", color=style.ALERT, ms=6, mew=1)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        x, y = "Real part" * (a + across >= m), "Imaginary part" * (a % across == 0)
        style.tidy(axes, grid=False, title=f"Stream {a}", x=x, y=y)
        axes.tick_params(labelbottom=bool(x))
    for axes in panels[m:]:
        axes.remove()
    return figure


def streams_page(result: xr.Dataset) -> dict[str, Any]:
    """What the template shows of it."""
    attrs, m = result.attrs, result.sizes["components"]
    origin = "chosen from the data" if attrs["auto"] else "as asked for"
    # The other attributes are explained there in the words of genotypes.
    plain = ("source", "input_format", "seed", "package_version", "sigma", "converged", "passes")
    facts = details(xr.Dataset(attrs={name: attrs[name] for name in plain if name in attrs}))
    alphabet = ", ".join(f"{x:.3g}" for x in letters_of(result).round(12))
    facts["Settings"].insert(0, Detail("Alphabet", alphabet, "The values that a symbol may take."))
    return {
        "shape": f"{counted(result.sizes['variants'], 'row')} × "
        f"{counted(result.sizes['samples'], 'antenna')}",
        "verdict": _verdict(result),
        "key_figures": [
            (str(m), "stream" + "s" * (m > 1), origin),
            (percent(attrs["expected_wrong"]), "of symbols", "are expected to be wrong"),
            (percent(attrs["outlier_share"]), "of rows", "fit no symbols"),
        ],
        "sections": [_constellations(result), _channel(result)],
        "details": facts,
    }


def _verdict(result: xr.Dataset) -> Verdict:
    warnings = [(x.kind, x.text) for x in stored_notices(result.attrs["warnings"])]
    if not warnings:
        advice = "The checks assume one channel for all rows, and one row for each symbol."
        return Verdict("good", "The fit raised no warnings", advice, [])
    grave = {Kind.POOR_FIT, Kind.NOT_IDENTIFIABLE} & {kind for kind, _ in warnings}
    headline, advice = "The fit finished with warnings", "Read them before using the symbols."
    return Verdict("bad" if grave else "caution", headline, advice, warnings)


def _constellations(result: xr.Dataset) -> Section:
    text = [
        f"Each dot is one of {counted(result.sizes['preview'], 'row')}, as a stream shows it once "
        "the other streams' symbols are taken off. Crosses are the letters, and a sound stream has "
        "a round cloud on each. Arcs mean a carrier offset.",
        ambiguity_in_words(result),
        result.attrs.get("established", "").replace("component", "stream"),
    ]
    note = "The ratio is that of all antennas together, as if the other streams were silent."
    table = Table.of("Streams", [(x.capitalize(), y) for x, y in stream_columns(result)], note)
    figures = {"Each stream's constellation": partial(plot_constellations, result)}
    return Section("Streams", "What each stream sent", text, figures, [table])


def _channel(result: xr.Dataset) -> Section:
    few = result.isel(samples=slice(_TABLED_ANTENNAS))
    columns = [("Antenna", parts.sample_names(few))]
    for a, gains in enumerate(few["weights"].values):
        cells = [f"{number(abs(x))} ∠ {number(round(np.angle(x, deg=True)))}°" for x in gains]
        columns.append((f"Stream {a}", cells))
    columns.append(("Noise (σ)", [*map(number, few["sigma"].values)]))
    error = number(result["weight_error"].median().item())
    text = [
        "A gain is the factor by which a stream reaches an antenna, given here as its size and "
        f"its phase. A typical one has an error of {error}."
    ]
    return Section("Channel", "How each stream arrives", text, {}, [Table.of("Gains", columns)])
