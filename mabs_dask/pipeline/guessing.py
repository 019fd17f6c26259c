"""One read in place of two, for large data whose first rows show the fit beyond doubt.

The first read then also takes a step from their fit, and labels the rows. The search still runs on
the fair sample. Only if it finds the same fit does that step count as the refinement's first, so a
wrong guess costs time and nothing else.
"""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.em.e_step import sample_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import LARGEST_VALUE
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.sums import Moments
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.sketch import labelling_survey_pass, survey_pass
from mabs_dask.passes.step import Labelled
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import blank_mixture, on_all_cores
from mabs_dask.search.driver import glance
from mabs_dask.search.moves import moves_for

# Above this many values a read costs more than a guess does, with at most this many patterns.
GUESSED_CELLS, _MOST_PATTERNS = 2**27, 256
# Of two samples' fits, the other's is behind by about a nat for each number that was fitted.
_NATS_A_NUMBER = 2.0
# Counts have a few cells without reads. With more, the first rows are a badly covered region.
_LEAST_COVERED = 0.9


@dataclass(frozen=True)
class Early:
    """The step that the first read took."""

    mixture: Mixture
    moments: Moments
    labelled: Labelled | None = None  # unless the read came from a checkpoint, without its rows

    def agrees(self, run: Run, found: Mixture, sample: Sample) -> bool:
        """Whether the guess fits the fair sample as well as its own fit does, but for chance."""
        guess, rows = self.mixture, sample.thinned(len(sample))
        if found.m != guess.m or type(found.noise) is not type(guess.noise) or not _plain(found):
            return False
        with on_all_cores(run):
            ours, our_labels = sample_step(rows, guess)
            theirs, their_labels = sample_step(rows, found)
        numbers = guess.coefficients.size + guess.patterns.size
        return bool(
            ours.log_likelihood > theirs.log_likelihood - _NATS_A_NUMBER * numbers
            and np.array_equal(our_labels.outlier, their_labels.outlier)
        )


def first_read(run: Run) -> tuple[Survey, Early | None]:
    blocks, settings = run.blocks, run.settings
    arguments = blocks, settings.sample_size(blocks.y.shape[1]), settings.seed
    guess = run.stage("guess", _guess, run) if _worth_a_guess(run) else None
    if guess is None:
        return run.stage("sketch", survey_pass, *arguments), None
    fresh: list[Labelled] = []

    def read() -> tuple[Survey, Moments | None]:
        labeller = Labeller(guess)
        write = None if run.rows is None else run.rows.open(labeller.empty())
        survey, labelled = labelling_survey_pass(*arguments, labeller, write)
        if labelled is None:
            return survey, None
        fresh.append(labelled)
        return survey, labelled.moments

    survey, moments = run.stage("sketch and step", read)
    return survey, None if moments is None else Early(guess, moments, *fresh)


def _worth_a_guess(run: Run) -> bool:
    settings = run.settings
    return (
        run.blocks.y.size * len(run.blocks.arrays) > GUESSED_CELLS
        and settings.sample_size(run.blocks.y.shape[1]) < run.n
        and set(run.blocks.arrays) <= {"y", "depth"}
        and (settings.method, settings.structure, settings.bootstrap) == ("em", "free", 0)
    )


def _guess(run: Run) -> Mixture | None:
    """The fit of the first rows, if a glance finds one that leaves only noise."""
    settings = run.settings
    head = run.blocks.head("sketch", settings.sample_size(run.blocks.y.shape[1]))
    usable = np.abs(head.masked) < LARGEST_VALUE
    if usable.mean() < (1 if head.depth is None else _LEAST_COVERED):
        return None
    small = Run(run.blocks.holding(head), settings)
    survey = survey_pass(small.blocks, len(head), settings.seed)
    blank = blank_mixture(small, survey, hard=False)
    if not _plain(blank):
        return None
    if head.depth is not None:  # later rows may have cells without reads
        blank = replace(blank, family=replace(blank.family, complete=False))
    with on_all_cores(run):
        moves = moves_for(survey.sample, blank, settings.structure, settings.n_components)
        guess = glance(survey.sample, moves, settings.n_components, settings.seed)
    if guess is None or guess.patterns.size > _MOST_PATTERNS:
        return None
    return guess.ordered() if _plain(guess) else None


def _plain(mixture: Mixture) -> bool:
    """Whether it is a fit of the kind whose step costs no more than a read."""
    noise = mixture.noise
    if isinstance(noise, Reads):
        plain = noise.known and not any(noise.stray) and noise.erasure is None
    else:
        plain = isinstance(noise, Gaussian) and noise.even
    return plain and isinstance(mixture.patterns, Lattice) and mixture.family.counted_as is None
