"""What a row of the scoreboard is, and how one fit of it is run and classed."""

import inspect
import re
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mabs_dask as mabs

CLASSES = RIGHT, WARNED, SILENT, FALSE_ALARM = (
    "right",
    "wrong but warned",
    "silently wrong",
    "false alarm",
)
WAITING, UNFINISHED, CRASHED = "cannot run yet", "unfinished", "crashed"

STRAINS = {"alphabet": "binary", "constraint": "simplex"}
TREE = {"alphabet": "heterozygous", "structure": "tree"}


@dataclass(frozen=True)
class Job:
    """One fit, and its right answer."""

    data: Any
    settings: dict
    m: int | None  # the true number of components, where it is known
    unit: str = ""  # of the error
    error: Callable = lambda result: 0.0
    limit: float = 0.0  # the largest error of a right answer
    slack: int = 0  # by how many components a right answer may differ, where m is an opinion
    also: Callable = lambda result: True  # what else a right answer must show
    due: str | None = None  # a pattern of the warnings that are true of the data
    excuses: bool = False  # such a warning is a right answer by itself
    rival: str = ""


@dataclass(frozen=True)
class Entry:
    """A row. `job` is called with the path of any `file`, and if it is simulated the seed."""

    name: str
    job: Callable[[Any], Job]
    simulated: bool = True  # the seed draws the data; else it is the fit's
    file: str | None = None
    long: bool = False  # left out of the quick form


@dataclass
class Outcome:
    name: str
    seed: int
    verdict: str
    true_m: int | None = None
    m: int | None = None
    error: float | None = None
    unit: str = ""
    rival: str = ""
    warnings: list[str] = field(default_factory=list)
    cpu: float = 0.0


class OutOfTime(BaseException):
    """Not an Exception, so that nothing in a fit can handle it."""


def classed(job, m, error, shown, messages):
    due = [text for text in messages if job.due and re.search(job.due, text)]
    undue = len(messages) > len(due)
    correct = (job.m is None or abs(m - job.m) <= job.slack) and error <= job.limit and shown
    if correct or (job.excuses and due):
        return FALSE_ALARM if undue else RIGHT
    return WARNED if undue else SILENT


def run(entry, seed, public, cpu_limit, overrides):
    seeded = entry.simulated or not entry.file
    job = entry.job(*([public / entry.file] if entry.file else []), *[seed] * seeded)
    settings = job.settings | ({} if entry.simulated else {"seed": seed}) | overrides
    outcome = Outcome(entry.name, seed, WAITING, job.m, unit=job.unit, rival=job.rival)
    if lacking := set(settings) - set(inspect.signature(mabs.fit).parameters):
        outcome.warnings = [f"fit has no {min(lacking)}"]
        return outcome
    start = time.process_time()
    try:
        result = _fit_within(cpu_limit, job.data, settings)
    except (OutOfTime, Exception) as error:
        if isinstance(error.__cause__ or error, OutOfTime):  # compiled code wraps it in another
            outcome.verdict, outcome.cpu = UNFINISHED, cpu_limit
            return outcome
        outcome.verdict = WAITING if isinstance(error, mabs.InputError) else CRASHED
        outcome.warnings = [f"{type(error).__name__}: {error}"]
        return outcome
    outcome.cpu = time.process_time() - start
    outcome.m, outcome.warnings = result.sizes["components"], list(result.attrs["warnings"])
    outcome.error = float(job.error(result))
    outcome.verdict = classed(job, outcome.m, outcome.error, job.also(result), outcome.warnings)
    return outcome


def _fit_within(cpu_limit, data, settings):
    def stop(*_):
        raise OutOfTime

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, cpu_limit)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", (mabs.FitWarning, mabs.InputWarning))
            return mabs.fit(data, **settings).compute()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
