"""From the sample's optimum to the whole matrix's, in as few reads as will do.

A pass gives the exact sums at one point. Their difference from the sample's sums changes slowly,
so the sample plus that difference stands in for the whole matrix nearby, and is iterated to
convergence locally. Each pass then gains what many plain steps would.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.kernels.step import sample_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb, shift
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.sums import Moments
from mabs_dask.model.update import assess
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.step import Labelled, labelling_pass, step_pass
from mabs_dask.pipeline.local import on_all_cores
from mabs_dask.pipeline.run import Run

# Two or three are usual. A fit that needs this many is reported as not converged.
_MOST_PASSES = 40
# In standard errors: an error of this size adds 1% to the variance of the weights.
_TOLERANCE = 0.1
# The share of the sample's forecast that is taken to be wrong.
_MISTRUST = 0.3
# Below this many cells another read is cheap, so rows are always labelled by the final weights.
FUSED_CELLS = 2**26
# Above it, the last step's labels stand if the step would change at most this share of them.
_MOST_CHANGED = 1e-3
# Where labels are this sure on average, the first pass is likely to be the last.
_SURE = 0.98
# Hard assignments jump, so after this many passes the sample's forecast is more noise than help.
_HARD_FORECASTS = 3
# A forecast takes at most this many steps, and stops well within the tolerance.
_FORECAST_STEPS, _HARD_FORECAST_STEPS, _FORECAST_TOLERANCE = 150, 10, _TOLERANCE / 5

LabellerOf = Callable[[Mixture], Labeller]


@dataclass(frozen=True)
class Refined:
    mixture: Mixture
    labeller: Labeller
    sums: Labelled  # at the labeller's weights
    converged: bool
    passes: int


def label(run: Run, labeller: Labeller, stage: str = "label") -> Labelled:
    """Rows are written anew by every run, so this pass is never taken from a checkpoint."""
    write = None if run.rows is None else run.rows.open(labeller.empty())
    return labelling_pass(run.blocks, stage, labeller, write)


def refine(run: Run, sample: Sample, mixture: Mixture, labeller_of: LabellerOf) -> Refined:
    fusable = run.blocks.y.size > FUSED_CELLS
    with on_all_cores(run):
        last = fusable and sample_step(sample, mixture)[1].confidence.mean() > _SURE
    converged = False
    for passes in range(1, _MOST_PASSES + 1):
        stage = f"refine {passes}"
        labeller = labeller_of(mixture) if last else None
        labelled: list[Labelled] = []
        moments = run.stage(stage, _sums, run, stage, mixture, labeller, labelled)
        forecast = not mixture.family.hard or passes <= _HARD_FORECASTS
        with on_all_cores(run):
            better, error = _advance(sample, mixture, moments, forecast)
            converged = error <= _TOLERANCE
            stand = converged and labeller is not None and _labels_stand(sample, labeller, better)
        if stand and labeller is not None:
            if not labelled:  # the pass came from a checkpoint, without its rows
                labelled.append(label(run, labeller))
            return _in_order(run, Refined(better, labeller, labelled[0], True, passes))
        mixture, last = better.ordered(), fusable and error * _MISTRUST <= _TOLERANCE
        if converged:
            break
    labeller = labeller_of(mixture)
    return Refined(mixture, labeller, label(run, labeller), converged, passes + 1)


def _sums(
    run: Run, stage: str, mixture: Mixture, labeller: Labeller | None, labelled: list[Labelled]
) -> Moments:
    if labeller is None:
        return step_pass(run.blocks, stage, mixture)
    labelled.append(label(run, labeller, stage))
    return labelled[0].moments


def _advance(
    sample: Sample, mixture: Mixture, moments: Moments, forecast: bool
) -> tuple[Mixture, float]:
    """The best estimate after a pass, and how far off it may still be."""
    plain = assess(mixture, moments, reshape=False)
    if not forecast:
        return plain.following, shift(mixture, plain.following, moments) * _MISTRUST
    correction = moments - sample_step(sample, mixture)[0]

    def evaluate(candidate: Mixture) -> State:
        rescaled = mixture.noise.carried(correction, candidate.noise)
        return assess(candidate, sample_step(sample, candidate)[0] + rescaled, reshape=False)

    steps = _HARD_FORECAST_STEPS if mixture.family.hard else _FORECAST_STEPS
    better = climb(evaluate, plain, steps, _FORECAST_TOLERANCE, scored=False)[0].following
    return better, shift(plain.following, better, moments) * _MISTRUST


def _labels_stand(sample: Sample, used: Labeller, final: Mixture) -> bool:
    same_signs = np.array_equal(final.ordered().weights, final.weights[final.order])
    if not same_signs or (used.agreement is not None and (np.diff(final.order) < 0).any()):
        return False
    changed = sample_step(sample, used.mixture)[1].pattern != sample_step(sample, final)[1].pattern
    return bool(changed.mean() <= _MOST_CHANGED)


def _in_order(run: Run, refined: Refined) -> Refined:
    """The last step may swap two components of nearly equal mean. That needs no other read."""
    order, sums = refined.mixture.order, refined.sums
    if (np.diff(order) > 0).all():
        return refined
    if run.rows is not None:
        run.rows.reorder(order)
    permuted = refined.mixture.permuted_sums
    return replace(
        refined,
        mixture=refined.mixture.permuted(order),
        labeller=Labeller(refined.labeller.mixture.permuted(order)),
        sums=Labelled(permuted(sums.moments, order), permuted(sums.tally, order)),
    )
