"""From the sample's optimum to the whole matrix's, in as few reads as will do.

A pass gives the exact sums at one point. Their difference from the sample's sums changes slowly,
so the sample plus that difference stands in for the whole matrix nearby, and is iterated to
convergence locally. Each pass then gains what many plain steps would.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.em.e_step import sample_step
from mabs_dask.em.loop import run_em
from mabs_dask.em.m_step import m_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.matching import shift
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.sums import Labels, Moments, SparseMoments
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.step import Labelled, labelling_pass, step_pass
from mabs_dask.pipeline.guessing import Early
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import on_all_cores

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
_SURE, _FEW_ROWS = 0.98, 4000
# Where they are this sure, no step on read counts falls short for doubt about the patterns.
_CERTAIN = 0.999
# Hard assignments jump, so after this many passes the sample's forecast is more noise than help.
_HARD_FORECASTS = 3
# A forecast takes at most this many steps, and stops well within the tolerance. With sure labels,
# one leap usually leaves less than its own sampling error.
_FORECAST_STEPS, _HARD_FORECAST_STEPS, _SURE_FORECAST_STEPS = 150, 10, 3
_FORECAST_TOLERANCE = _TOLERANCE / 5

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


def refine(
    run: Run, sample: Sample, mixture: Mixture, labeller_of: LabellerOf, early: Early | None = None
) -> Refined:
    """`early` is a step at `mixture` that the first read has taken already."""
    fusable = run.blocks.y.size > FUSED_CELLS
    sure = sample_step(sample.thinned(_FEW_ROWS), mixture)[1].confidence.mean() > _SURE
    last, converged = fusable and sure, False
    for passes in range(0 if early else 1, _MOST_PASSES + 1):
        stage = f"refine {passes}"
        labeller = labeller_of(mixture) if last else None
        labelled: list[Labelled] = []
        if early is None or passes:
            moments = run.stage(stage, _sums, run, stage, mixture, labeller, labelled)
        else:
            moments, labelled = early.moments, [early.labelled] if early.labelled else []
        steps = _FORECAST_STEPS
        if mixture.family.hard:
            steps = _HARD_FORECAST_STEPS if passes <= _HARD_FORECASTS else 0
        if isinstance(moments, SparseMoments):  # a sample has too few rows of each rare component
            steps = 0
        with on_all_cores(run):
            of_sample, labels = sample_step(sample, mixture)
            # Among the rows that vary, since those alone tell the components apart.
            varying = mixture.patterns.varying(of_sample.counts)
            doubt = float(sample.weight @ (1 - labels.confidence)) / (varying + 1)
            better, error = _advance(sample, mixture, moments, of_sample, steps, doubt)
            converged = error <= _TOLERANCE
            stand = (
                converged
                and labeller is not None
                and _labels_stand(sample, labeller, labels, better)
            )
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
    sample: Sample,
    mixture: Mixture,
    moments: Moments,
    of_sample: Moments,
    steps: int,
    doubt: float,
) -> tuple[Mixture, float]:
    """The best estimate after a pass, and how far off it may still be. `of_sample` are the
    sample's sums at the same point, and the forecast takes at most these steps. `doubt` is the
    share of rows whose labels are expected to be wrong."""
    plain = m_step(mixture, moments, reshape=False)
    if not steps:
        return plain.following, shift(mixture, plain.following, moments) * _MISTRUST
    correction = moments - of_sample

    def evaluate(candidate: Mixture) -> State:
        rescaled = mixture.noise.carried(correction, candidate.noise)
        return m_step(candidate, sample_step(sample, candidate)[0] + rescaled, reshape=False)

    state, near = plain, False
    if doubt < 1 - _SURE and not mixture.family.hard:
        state = run_em(evaluate, plain, _SURE_FORECAST_STEPS, _FORECAST_TOLERANCE, scored=False)[0]
        near = shift(state.mixture, state.following, moments) <= _TOLERANCE
    if not near:
        state = run_em(evaluate, state, steps, _FORECAST_TOLERANCE, scored=False)[0]
    better = state.following
    if doubt < 1 - _CERTAIN and isinstance(mixture.noise, Reads):
        # The pass then has the curvature in the weights, of which the sample has a noisy copy. So a
        # last step takes from the forecast only what the change of the noise does to them.
        direct = evaluate(replace(mixture, noise=better.noise)).following
        if (error := shift(direct, better, moments) * _MISTRUST) <= _TOLERANCE:
            return replace(direct, noise=better.noise), error
    return better, shift(plain.following, better, moments) * _MISTRUST


def _labels_stand(sample: Sample, used: Labeller, labels: Labels, final: Mixture) -> bool:
    """`labels` are the sample's, under the fit that was `used`."""
    same_signs = np.array_equal(final.ordered().weights, final.weights[final.order])
    if not same_signs or (used.agreement is not None and (np.diff(final.order) < 0).any()):
        return False
    changed = labels.pattern != sample_step(sample, final)[1].pattern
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
        sums=replace(
            sums, moments=permuted(sums.moments, order), tally=permuted(sums.tally, order)
        ),
    )
