"""The sections that test a fit."""

from functools import partial

import numpy as np
import xarray as xr

from mabs_dask.io.exporting import set_aside
from mabs_dask.io.exporting.certainty import choice_in_words, price_in_words
from mabs_dask.io.exporting.components import noun
from mabs_dask.report import parts, tables
from mabs_dask.report.diagnostics import (
    SHOWN_CENTRES,
    WORST_SAMPLES,
    plot_evidence,
    plot_projection,
    plot_residuals,
    shows_spectrum,
)
from mabs_dask.report.section import Section
from mabs_dask.report.style import COLUMN_LABELS
from mabs_dask.report.windows.quality import plot_windows


def windows(result: xr.Dataset) -> Section | None:
    if "windows" not in result.dims:
        return None
    text = [
        "Each window has weights of its own. Its typical residual is how far a value lies from the "
        "fit.",
        "One whose residual stands out from its neighbours' may hold more components than were "
        "fitted, or a point where they change.",
    ]
    if "drift" in result.data_vars:
        text.append(
            "The weights of neighbouring windows are tied, as closely as the data chose for each "
            "sample. So they err together, and an abrupt change is blurred."
        )
    figures = {"The quality of each window": partial(plot_windows, result)}
    return Section(
        "Windows", "How well each window fits", text, figures, [tables.windows_table(result)]
    )


def left_over(result: xr.Dataset) -> Section | None:
    count, conflicts = set_aside.count_in_words(result), set_aside.contradicted_in_words(result)
    if not count and not conflicts:
        return None
    text = [f"The fit set aside {count}." if count else "No variant was set aside."]
    text += [set_aside.alike_in_words(result), conflicts]
    return Section("Set aside", "What was set aside", text, {}, [tables.set_aside_table(result)])


def evidence(result: xr.Dataset) -> Section | None:
    if "evidence" not in result and not shows_spectrum(result):
        return None
    m, kind = result.sizes["components"], noun(result)
    text = [f"The number was set to {m}; leave it out to have the data choose."]
    if "evidence" in result:
        text = [
            choice_in_words(result),
            f"The evidence for a number of {kind}s is how probable it makes the data, which weighs "
            "a better fit against more freedom. It is a natural logarithm with the best at 0, so "
            "−3 is 20 times less probable.",
            price_in_words(result),
        ]
    if shows_spectrum(result):
        text.append(
            "Singular values are the strengths of the data's principal axes, as in a scree plot, "
            "and fall to a level floor once only noise is left. The filled ones are as many as the "
            f"{kind}s; an open one well above the floor hints at one more"
            f"{', or at copy numbers' * ('multiplicity' in result.data_vars)}."
        )
    figures = {f"The evidence for the number of {kind}s": partial(plot_evidence, result)}
    title = f"How many {kind}s the data support"
    return Section("Evidence", title, text, figures, [tables.evidence_table(result)])


def projection(result: xr.Dataset) -> Section | None:
    # Among many components nearly every variant has a pattern of its own, and there are no groups.
    if "preview_y" not in result or parts.has_many(result):
        return None
    text = [
        "These are the variants along their principal axes. Without noise, all those with one "
        "pattern of genotypes would lie on one point, its centre. Any numbers by a centre are its "
        "genotypes, in the order of the components.",
        "Tight groups on their centres mean sure genotypes, overlapping groups mean doubtful "
        "ones, and a group far from any centre is something that the fit has missed.",
    ]
    if min(result["weights"].shape) > 3:
        text.append("Groups that overlap here may lie apart along axes that are not shown.")
    if len(np.unique(result["preview_sources"].values, axis=0)) > SHOWN_CENTRES:
        text.append(f"Only the {SHOWN_CENTRES} commonest patterns' centres are marked.")
    if result["preview_y"].isnull().any():
        text.append("Unobserved values are drawn as fitted.")
    figures = {"The variants and the centres of their patterns": partial(plot_projection, result)}
    return Section("Centres", "How cleanly the variants group", text, figures)


def residuals(result: xr.Dataset) -> Section | None:
    if "preview_y" not in result or not np.isfinite(result["preview_y"]).any():
        return None
    text = [
        "A residual is an observed value less the fitted one; they should scatter evenly about 0."
    ]
    if result.attrs.get("likelihood") == "reads":
        text.append(
            "Read counts give a sharper peak and longer tails than the normal curve, as their "
            "noise varies with the depth and is least at fractions of 0 and 1."
        )
    if result.sizes["samples"] > 1:
        text.append(
            "For each sample, the bar spans the middle half of its residuals and the line 90%: "
            "look for one that is off centre or much wider than the rest."
        )
    if result.sizes["samples"] > COLUMN_LABELS:
        text.append(f"The {WORST_SAMPLES} samples with the largest residuals are shown.")
    if result.sizes["preview"] < result.sizes["variants"]:
        text.append(f"These are the residuals of {result.sizes['preview']:,} random variants.")
    figures = {"The residuals of the fit": partial(plot_residuals, result)}
    return Section("Residuals", "What the fit leaves unexplained", text, figures)
