"""What the page says first: how far to trust the fit, and why."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.columns import strings
from mabs_dask.io.redaction import redact
from mabs_dask.report.wording import counted, percent

Level = Literal["good", "caution", "bad"]

# By kind of warning, gravest first.
_MEANINGS: dict[str, tuple[Level, str, str]] = {
    "Not identifiable": (
        "bad",
        "Other solutions may fit these data as well",
        "Read the components as one possible explanation of the data, not as the only one.",
    ),
    "Poor fit": (
        "bad",
        "The model does not describe these data well",
        "Do not rely on the weights or the sources until the warnings below are settled.",
    ),
    "Not converged": (
        "caution",
        "The fit had not settled when it stopped",
        "The weights may still be some way from their best values.",
    ),
    "Check the input": (
        "caution",
        "Check the input before using this fit",
        "The data may not mean what the fit took them to mean.",
    ),
}
_OTHER: tuple[Level, str, str] = ("caution", "The fit finished with warnings", "Read them first.")
_NEAR_FIT: tuple[Level, str, str] = (
    "caution",
    "The model explains most of these data, but not all",
    "What is left over is more than noise, so the intervals and confidences may be too sure.",
)
_MOST_VARIANCE = 0.9
_MANY_WRONG = 0.05


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    advice: str
    warnings: list[tuple[str, str]]  # kind, sentence


def judge(result: xr.Dataset) -> Verdict:
    warnings = [_split(redact(str(text))) for text in result.attrs.get("warnings", ())]
    kinds = {kind for kind, _ in warnings}
    if not result.attrs.get("converged", True):
        kinds.add("Not converged")
    if "windows" in result.dims and (verdict := _judge_windows(result, warnings)):
        return verdict
    if kinds:
        meaning = next((_MEANINGS[kind] for kind in _MEANINGS if kind in kinds), _OTHER)
        if meaning is _MEANINGS["Poor fit"] and result.attrs.get("r_squared", 0) >= _MOST_VARIANCE:
            meaning = _NEAR_FIT
        return Verdict(*meaning, warnings)
    wrong = result.attrs.get("expected_wrong") or 0
    if wrong > _MANY_WRONG:
        advice = (
            f"About {percent(wrong)} of the variants are expected to have a wrong value in some "
            "component. Check a variant's confidence before relying on it."
        )
        return Verdict("caution", "No warnings, but single variants are uncertain", advice, [])
    advice = (
        "Nothing suggested a poor fit or a second solution. The checks assume that the alphabet "
        "suits the data and that every sample mixes the same components."
    )
    return Verdict("good", "The fit raised no warnings", advice, [])


def _split(warning: str) -> tuple[str, str]:
    kind, _, sentence = warning.partition(": ")
    return (kind, sentence) if kind in _MEANINGS else ("Warning", warning)


def _judge_windows(result: xr.Dataset, warnings: list[tuple[str, str]]) -> Verdict | None:
    fitted = result["window_fitted"].values.astype(bool)
    messages = np.array(strings(result["window_message"].values), dtype=object)
    troubled = int((~fitted | (messages != "")).sum())
    if not troubled:
        return None
    kinds = Counter(
        kind
        for text in messages[fitted]
        for kind in sorted({_split(line)[0] for line in text.splitlines()})
    )
    counts = [f"{count:,} with the warning “{kind}”" for kind, count in kinds.most_common()]
    counts += [f"{(~fitted).sum():,} not fitted"] * (not fitted.all())
    total = counted(len(fitted), "window")
    headline = f"{troubled:,} of {total} need{'s' * (troubled == 1)} care"
    return Verdict(
        "bad" if 2 * troubled > len(fitted) else "caution",
        headline if fitted.any() else "No window could be fitted",
        f"Windows: {'; '.join(counts)}. The section on windows gives the reasons.",
        # The fit's own tallies of windows say the same, and point to a variable, not to the page.
        [(kind, sentence) for kind, sentence in warnings if "window_message" not in sentence],
    )
