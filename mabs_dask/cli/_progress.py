"""Progress on stderr: bars on a terminal, and a line for each stage in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
# For commands that show no progress anyway, so that a script can pass -q to every command.
unneeded_quiet_option = click.option(
    "--quiet", "-q", is_flag=True, expose_value=False, help="Show no progress."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an earlier output.")


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Callable[[str, int, int], None] | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        with _bars() as show:
            yield show
    else:
        begun = time.monotonic()

        def log(stage: str, done: int, total: int) -> None:
            if done == 0:
                click.echo(f"[{time.monotonic() - begun:6.1f} s] {stage}", err=True)

        yield log


@contextmanager
def _bars() -> Iterator[Callable[[str, int, int], None]]:
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    tasks: dict[str, Any] = {}
    line = ("{task.description}", *columns, "{task.fields[news]}")
    with progress.Progress(*line, console=Console(stderr=True)) as bars:

        def show(stage: str, done: int, total: int) -> None:
            name, _, news = stage.partition(": ")
            if name not in tasks:
                tasks[name] = bars.add_task(name, total=total, news="")
            if news:  # of a stage that is under way
                bars.update(tasks[name], news=news)
            else:
                bars.update(tasks[name], completed=done, news="")

        yield show
