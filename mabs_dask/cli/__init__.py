"""The `mabs` command. A command's module imports heavy libraries only inside its function."""

import gc
import sys
import traceback
import warnings
from importlib import import_module
from typing import Any

import click

from mabs_dask._version import __version__
from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact

# Each is `command` in the module of the same name.
_COMMANDS = (
    "inspect",
    "fit",
    "report",
    "export",
    "predict",
    "convert",
    "simulate",
    "demo",
    "cluster",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mabs")
def mabs() -> None:
    """Separate a noisy matrix into finite-alphabet sources and their mixing weights."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(redact(f"warning: {message}"), file=sys.stderr)


def _fail(message: object, status: int) -> int:
    text = " ".join(str(message).splitlines()) if status == 2 else str(message)
    click.echo(redact(f"error: {text}"), err=True)
    return status


def launch() -> int:
    """`main` as a process of its own, where the garbage collector is ours to tune.

    Importing the libraries makes a million objects that live to the end. Searching them for cycles,
    again and again and once more at exit, would be a fifth of a small fit's time.
    """
    gc.set_threshold(200_000, 20, 20)
    status = main()
    gc.freeze()
    return status


def main(args: list[str] | None = None) -> int:
    """Run a command. The status is 0 when done, 2 for bad input or usage, 1 for anything else."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return mabs.main(args, prog_name="mabs", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return 2
        except click.ClickException as error:
            return _fail(error.format_message(), error.exit_code)
        except InputError as error:
            return _fail(error, 2)
        except (RunError, OSError) as error:
            return _fail(error, 1)
        except click.Abort:
            return _fail("interrupted", 1)
        except Exception:
            return _fail(f"this is a fault in mabs-dask\n{traceback.format_exc()}", 1)
