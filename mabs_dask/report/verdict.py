"""What the page says first: how far to trust the fit, and why."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import ancestry, has_clones, has_tree
from mabs_dask.io.exporting.certainty import expected_errors
from mabs_dask.io.exporting.columns import strings
from mabs_dask.io.exporting.components import noun, standing
from mabs_dask.io.exporting.wording import counted, percent
from mabs_dask.io.redaction import redact
from mabs_dask.notices import Kind, listed, stored_notices
from mabs_dask.report.parts import named

Level = Literal["good", "caution", "bad"]

# By kind of warning, gravest first.
_MEANINGS: dict[Kind, tuple[Level, str, str]] = {
    Kind.NOT_IDENTIFIABLE: (
        "bad",
        "Other solutions may fit these data as well",
        "Read the components as one possible explanation of the data, not as the only one.",
    ),
    Kind.POOR_FIT: (
        "bad",
        "The model does not describe these data well",
        "Do not rely on the weights or the genotypes until the warnings below are settled.",
    ),
    Kind.NOT_CONVERGED: (
        "caution",
        "The fit had not settled when it stopped",
        "The weights may still be some way from their best values.",
    ),
    Kind.INPUT: (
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
# Shares of the rows, and of the entries, that call for caution.
_MANY_WRONG, _MANY_WRONG_ENTRIES = 0.05, 0.01


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    advice: str
    warnings: list[tuple[Kind, str]]  # kind, sentence


def judge(result: xr.Dataset) -> Verdict:
    notices = stored_notices(result.attrs.get("warnings", ()))
    warnings = [(notice.kind, redact(notice.text)) for notice in notices]
    kinds = {kind for kind, _ in warnings}
    if not result.attrs.get("converged", True):
        kinds.add(Kind.NOT_CONVERGED)
    if "windows" in result.dims and (verdict := _judge_windows(result, warnings)):
        return verdict
    if kinds:
        meaning = next((_MEANINGS[kind] for kind in _MEANINGS if kind in kinds), _OTHER)
        if (
            meaning is _MEANINGS[Kind.POOR_FIT]
            and result.attrs.get("r_squared", 0) >= _MOST_VARIANCE
            and result.attrs.get("outlier_share", 0) <= 1 - _MOST_VARIANCE
        ):
            meaning = _NEAR_FIT
        return Verdict(*meaning, warnings)
    if has_tree(result) and (doubtful := ancestry(result).doubtful):
        which = f"clone{'s' * (len(doubtful) > 1)} {listed(sorted(doubtful))}"
        advice = f"The data do not settle the parent of {which}. More samples may."
        return Verdict("caution", "No warnings, but other trees fit too", advice, [])
    ranks = standing(result)
    if count := int(ranks.ungenotyped.sum()):
        which = f"{counted(count, 'component')} {'is' if count == 1 else 'are'}"
        names = named(result, ranks.ungenotyped)
        advice = f"Do not rely on the genotypes that were inferred for {names}."
        return Verdict("caution", f"No warnings, but {which} {ranks.why_ungenotyped}", advice, [])
    errors = expected_errors(result)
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
        return Verdict("caution", "No warnings, but single variants are uncertain", advice, [])
    advice = (
        "Nothing suggested a poor fit or a second solution. The checks assume that the alphabet "
        "suits the data and that every sample mixes the same components."
    )
    return Verdict("good", "The fit raised no warnings", advice, [])


def _judge_windows(result: xr.Dataset, warnings: list[tuple[Kind, str]]) -> Verdict | None:
    fitted = result["window_fitted"].values.astype(bool)
    messages = np.array(strings(result["window_message"].values), dtype=object)
    troubled = int((~fitted | (messages != "")).sum())
    if not troubled:
        return None
    kinds = Counter(
        kind
        for text in messages[fitted]
        for kind in sorted({notice.kind for notice in stored_notices(text.splitlines())})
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
