"""What the page says first: how far to trust the fit, and why."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import SURE, ancestry, has_clones, has_tree
from mabs_dask.io.exporting.certainty import (
    choice_in_words,
    expected_errors,
    is_ambiguous,
    is_close,
    tells_of_rivals,
)
from mabs_dask.io.exporting.columns import strings
from mabs_dask.io.exporting.components import noun, standing
from mabs_dask.io.exporting.set_aside import (
    alike_in_words,
    contradicted_in_words,
    without_accounted,
)
from mabs_dask.io.exporting.shares import OPEN, Shares, shares_of
from mabs_dask.io.exporting.wording import counted, percent
from mabs_dask.io.redaction import redact
from mabs_dask.notices import Kind, listed, stored_notices
from mabs_dask.report.parts import named, observed_and_fitted, sample_names

Level = Literal["good", "caution", "bad"]

Finding = tuple[Level, str, str]  # with a headline, and advice

_AMBIGUOUS: Finding = (
    "bad",
    "Other solutions may fit these data as well",
    "Read the components as one possible explanation of the data, not as the only one.",
)
_POOR_FIT: Finding = (
    "bad",
    "The model does not describe these data well",
    "Do not rely on the weights or the genotypes until the warnings below are settled.",
)
_NEAR_FIT: Finding = (
    "caution",
    "The model explains most of these data, but not all",
    "What is left over is more than noise, so the errors and confidences may be too sure.",
)
_UNSETTLED: Finding = (
    "caution",
    "The fit had not settled when it stopped",
    "The weights may still be some way from their best values.",
)
_INPUT: Finding = (
    "caution",
    "Check the input before using this fit",
    "The data may not mean what the fit took them to mean.",
)
_OTHER: Finding = ("caution", "The fit finished with warnings", "Read them first.")
_MOST_VARIANCE = 0.9
# Of the variants: one group of up to this many may be set aside from an otherwise sound fit.
_MODEST_GROUP = 0.2
# Shares of the rows, and of the entries, that call for caution.
_MANY_WRONG, _MANY_WRONG_ENTRIES = 0.05, 0.01


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    advice: str
    warnings: list[tuple[Kind, str]]  # kind, sentence
    doubts: Sequence[tuple[str, str]] = ()  # what else is in doubt, and why


def judge(result: xr.Dataset) -> Verdict:
    notices = stored_notices(result.attrs.get("warnings", ()))
    warnings = [(notice.kind, redact(notice.text)) for notice in notices]
    if "windows" in result.dims and (verdict := _judge_windows(result, warnings)):
        return verdict
    findings = list(_warned(result, [notice.kind for notice in notices]))
    doubts = list(_doubts(result, [notice.text for notice in notices]))
    if not findings and doubts:
        what, advice = doubts.pop(0)
        findings = [("caution", f"No warnings, but {what}", advice)]
    if findings:
        gravest = min(findings, key=lambda finding: finding[0] != "bad")
        return Verdict(*gravest, warnings, doubts)
    advice = (
        "Nothing suggested a poor fit or a second solution. The checks assume that the alphabet "
        "suits the data and that every sample mixes the same components."
    )
    return Verdict("good", "The fit raised no warnings", advice, [])


def _warned(result: xr.Dataset, kinds: list[Kind]) -> Iterator[Finding]:
    """What the warnings mean for the fit, gravest first."""
    attrs, samples = result.attrs, np.array(sample_names(result), object)
    if is_ambiguous(result):
        yield _AMBIGUOUS
    if Kind.POOR_FIT in kinds:
        yield _NEAR_FIT if _is_near(result) else _POOR_FIT
    if Kind.NOT_CONVERGED in kinds or not attrs.get("converged", True):
        yield _UNSETTLED
    places = np.asarray(result.data_vars.get("counted_as", np.arange(len(samples))))
    uncounted = places != np.arange(len(samples))
    # Blank samples have one warning between them, and so have repeated ones.
    if kinds.count(Kind.INPUT) > len(np.unique(places[uncounted] < 0)):
        yield _INPUT
    if (open_ := (shares := shares_of(result)).open).any():
        total = np.isfinite(shares.values).sum()
        where = listed(samples[open_.reshape(-1, len(samples)).any(axis=0)])
        yield (
            "bad" if _mostly_open(shares) else "caution",
            f"The data leave {open_.sum():,} of {counted(total, 'share')} open",
            f"Do not rely on those marked “{OPEN}”, in {where}. This does not touch the others.",
        )
    if uncounted.any():
        yield (
            "caution",
            f"{counted(uncounted.sum(), 'sample')} of {len(samples):,} did not count in the fit",
            f"It was made without {listed(samples[uncounted])}. This does not touch the shares of "
            "the other samples.",
        )
    if kinds:
        yield _OTHER


def _mostly_open(shares: Shares) -> bool:
    return bool(2 * shares.open.sum() > np.isfinite(shares.values).sum())


def _is_near(result: xr.Dataset) -> bool:
    """Whether a poor fit explains most of the variance and of the variants.

    One modest group that was set aside leaves the fit of the rest to be judged by itself.
    """
    attrs = result.attrs
    explained, aside = attrs.get("r_squared", 0), attrs.get("outlier_share", 0)
    alike = attrs.get("set_aside_alike", 0) / result.sizes["variants"]
    if 0 < alike <= _MODEST_GROUP and "preview_y" in result:
        y, fitted = (x[~result["preview_outlier"].values] for x in observed_and_fitted(result))
        seen = np.ma.masked_invalid(y)
        explained = 1 - ((seen - fitted) ** 2).sum() / (seen.anom(axis=0) ** 2).sum()
        aside -= alike
    aside = without_accounted(result, aside)
    return bool(explained >= _MOST_VARIANCE and aside <= 1 - _MOST_VARIANCE)


def _doubts(result: xr.Dataset, said: list[str]) -> Iterator[tuple[str, str]]:
    """What is in doubt beyond what the warnings have `said`, and why."""
    alike, conflicts = alike_in_words(result), contradicted_in_words(result)
    # Any of the other doubts denies the word "established" too, and is then the better reason.
    unsure = "not certain" in result.attrs.get("established", "")
    if is_close(result) or (unsure and not (said or alike or conflicts)):
        yield f"the number of {noun(result)}s is not established", choice_in_words(result)
    if alike and not any("resemble" in text for text in said):
        yield "some variants that were set aside are alike", f"{alike} Look at their reads below."
    if conflicts and not any("contradicts" in text for text in said):
        yield "some values contradict the fit", conflicts
    if has_tree(result) and (doubtful := ancestry(result).doubtful):
        which = f"clone{'s' * (len(doubtful) > 1)} {listed(sorted(doubtful))}"
        advice = f"The data do not settle the parent of {which}. More samples may."
        yield "other trees fit too", advice
    stability = np.asarray(result.data_vars.get("stability", ()))
    if unstable := np.flatnonzero(stability.round(6) < SURE).tolist():
        which = f"{noun(result)}{'s' * (len(unstable) > 1)} {listed(unstable)}"
        advice = f"When the variants are resampled, {which} came back under {percent(SURE)} of the "
        yield (
            f"some {noun(result)}s are unstable",
            advice + "time. A parent's support ignores that.",
        )
    ranks = standing(result)
    if count := int(ranks.ungenotyped.sum()):
        which = f"{counted(count, 'component')} {'is' if count == 1 else 'are'}"
        names = named(result, ranks.ungenotyped)
        advice = f"Do not rely on the genotypes that were inferred for {names}."
        yield f"{which} {ranks.why_ungenotyped}", advice
    errors = None if said else expected_errors(result)
    if errors and errors.share > (_MANY_WRONG_ENTRIES if errors.components else _MANY_WRONG):
        fault = "variants are expected to have a wrong genotype in some component"
        if errors.components:
            fault = "genotypes are expected to be wrong"
        elif has_clones(result):
            fault = f"variants are expected to be in the wrong {noun(result)}"
        advice = (
            f"About {percent(errors.share)} of the {fault}. "
            "Check a variant's confidence before relying on it."
        )
        yield "single variants are uncertain", advice


def _judge_windows(result: xr.Dataset, warnings: list[tuple[Kind, str]]) -> Verdict | None:
    fitted = result["window_fitted"].values.astype(bool)
    messages = np.array(strings(result["window_message"].values), dtype=object)
    troubled = int((~fitted | (messages != "")).sum())
    if not troubled:
        return None
    notices = [stored_notices(text.splitlines()) for text in messages[fitted]]
    kinds = Counter(kind for own in notices for kind in sorted({x.kind for x in own}))
    grave = (~fitted).sum() + sum(
        any(x.kind is Kind.POOR_FIT or tells_of_rivals(x) for x in own) for own in notices
    )
    common = Counter(x.text for own in notices for x in own).most_common(1)
    counts = [f"{count:,} with the warning “{kind}”" for kind, count in kinds.most_common()]
    counts += [f"{(~fitted).sum():,} not fitted"] * (not fitted.all())
    total = counted(len(fitted), "window")
    headline = f"{troubled:,} of {total} need{'s' * (troubled == 1)} care"
    return Verdict(
        "bad" if 2 * grave > len(fitted) or _mostly_open(shares_of(result)) else "caution",
        headline if fitted.any() else "No window could be fitted",
        f"Windows: {'; '.join(counts)}. The section on windows gives the reasons.",
        # The fit's own tallies of windows say the same, and point to a variable, not to the page.
        [(kind, sentence) for kind, sentence in warnings if "window_message" not in sentence],
        [(f"in {count:,} windows", redact(text)) for text, count in common if count > 1],
    )
