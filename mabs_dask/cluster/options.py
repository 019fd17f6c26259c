"""The keys that each type of profile takes, and the values that each key takes."""

import difflib
import math
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_bytes, parse_timedelta

from mabs_dask.errors import InputError


@dataclass(frozen=True)
class Value:
    """What a key expects, in words, and a test that is false or raises for anything else."""

    expected: str
    accepts: Callable[[Any], object]


def _whole(value: Any) -> bool:
    return type(value) is int


def _size(value: Any) -> bool:
    # A bare number is bytes, so `memory: 16` is a slip rather than a request.
    return isinstance(value, str | int) and parse_bytes(value) >= 1e6


def _duration(value: Any) -> bool:
    return type(value) in (str, int, float) and 0 <= parse_timedelta(value) < math.inf


def _line(value: Any) -> bool:
    # In a job script, whatever follows a line break would be a command.
    return isinstance(value, str) and not re.search(r"[\x00-\x08\x0a-\x1f]", value)


def _word(value: Any) -> bool:
    """One word in a directive, as it stands: the queues do not agree on how to quote."""
    return _line(value) and len(shlex.split(value)) == 1 and "#" not in value


def _quotable(value: Any) -> bool:
    """Between double quotes it means what it says, but for its variables."""
    return bool(_TEXT.accepts(value)) and not re.search(r"""^'|["`\\]""", value)


def _list_of(accepts: Callable[[Any], object]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(accepts, value))


_COUNT = Value("a whole number above 0", lambda value: _whole(value) and value > 0)
_NUMBER = Value("a whole number, 0 or more", lambda value: _whole(value) and value >= 0)
_TEXT = Value("one line of text", lambda value: _line(value) and value.strip())
_NAME = Value(
    "a name without spaces or #, or a number", lambda value: _whole(value) or _word(value)
)
_JOB_NAME = Value("a name without spaces, # or /", lambda value: _word(value) and "/" not in value)
_ADDRESS = Value("an address", lambda value: re.fullmatch(r"[\w.:/@%\[\]-]+", value))
_QUOTABLE = Value("one line of text without quotes or backslashes", _quotable)
_SHEBANG = Value("one line that starts with #!", lambda value: _line(value) and value[:2] == "#!")
_FLAG = Value("true or false", lambda value: isinstance(value, bool))
_SIZE = Value("a size such as 16GB", _size)
_LIMIT = Value("a size such as 4GB, or auto", lambda value: value == "auto" or _size(value))
_DURATION = Value("a duration such as 90s, 30m or 2h", _duration)
_WALLTIME = Value('a time such as "12:00:00"', lambda value: isinstance(value, str))
_LINES = Value("a list of single lines of text", _list_of(_line))
_COMMANDS = Value("a list of commands", _list_of(lambda value: isinstance(value, str)))
_MAPPING = Value("a mapping", lambda value: isinstance(value, Mapping))
_LSF_UNITS = Value("kb, mb, gb or tb", lambda value: value.lower() in ("kb", "mb", "gb", "tb"))

_WAITING = {"wait_for_workers": _NUMBER, "timeout": _DURATION}
_QUEUE = {
    "cores": _COUNT,
    "memory": _SIZE,
    "processes": _COUNT,
    "walltime": _WALLTIME,
    "queue": _NAME,
    "jobs": _COUNT,
    "minimum_jobs": _COUNT,
    "maximum_jobs": _COUNT,
    "lifetime": _DURATION,
    "lifetime_stagger": _DURATION,
    "death_timeout": _DURATION,
    "interface": _QUOTABLE,
    "scheduler_options": _MAPPING,
    "security": _FLAG,
    "job_name": _JOB_NAME,
    "python": _TEXT,
    "shebang": _SHEBANG,
    "local_directory": _QUOTABLE,
    "log_directory": _TEXT,
    "shared_temp_directory": _TEXT,
    "job_script_prologue": _COMMANDS,
    "job_extra_directives": _LINES,
    "job_directives_skip": _LINES,
    "worker_extra_args": _LINES,
    **_WAITING,
}

OPTIONS: dict[str, dict[str, Value]] = {
    "local": {
        "n_workers": _COUNT,
        "threads_per_worker": _COUNT,
        "memory_limit": _LIMIT,
        "local_directory": _TEXT,
        "dashboard_address": _TEXT,
        "security": _FLAG,
    },
    "slurm": {**_QUEUE, "account": _NAME, "job_cpu": _COUNT, "job_mem": _NAME},
    "pbs": {**_QUEUE, "account": _NAME, "resource_spec": _TEXT},
    "sge": {**_QUEUE, "project": _NAME, "resource_spec": _TEXT},
    "lsf": {
        **_QUEUE,
        # dask-jobqueue quotes this one.
        "project": Value(_QUOTABLE.expected, lambda value: _whole(value) or _quotable(value)),
        "ncpus": _COUNT,
        "mem": _COUNT,
        "lsf_units": _LSF_UNITS,
        "use_stdin": _FLAG,
    },
    "existing": {
        "address": _TEXT,
        "scheduler_file": _TEXT,
        "tls_ca_file": _TEXT,
        "tls_client_cert": _TEXT,
        "tls_client_key": _TEXT,
        **_WAITING,
    },
}
SCHEDULER_OPTIONS = {
    "host": _ADDRESS,
    "interface": _TEXT,
    "port": Value("a port number", lambda value: _whole(value) and 0 <= value < 2**16),
    "contact_address": _ADDRESS,
    "dashboard_address": _TEXT,
    "allowed_failures": _NUMBER,
}

# Names from the queues' own commands and from older dask-jobqueue, too far off for difflib.
_SYNONYMS = {
    "partition": ["queue"],
    "time": ["walltime"],
    "cpus": ["cores"],
    "cpus_per_task": ["cores"],
    "cores": ["threads_per_worker"],
    "n_workers": ["jobs"],
    "workers": ["n_workers", "jobs"],
    "project": ["account"],
    "account": ["project"],
    "env_extra": ["job_script_prologue"],
    "job_extra": ["job_extra_directives"],
    "header_skip": ["job_directives_skip"],
    "extra": ["worker_extra_args"],
    "host": ["scheduler_options"],
    "dashboard_address": ["scheduler_options"],
}


def checked(given: Mapping[Any, Any], known: Mapping[str, Value]) -> dict[str, Any]:
    """`given` without its empty values, once every key is known and every value fits."""
    for key, value in given.items():
        if key not in known:
            raise InputError(f"unknown key {key!r}; {suggestion(key, known)}")
        try:
            fits = value is None or known[key].accepts(value)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            fits = False
        if not fits:
            raise InputError(f"{key} must be {known[key].expected}, not {value!r}")
    return {key: value for key, value in given.items() if value is not None}


def suggestion(wrong: object, choices: Iterable[str]) -> str:
    """The nearest of `choices` as a question, or all of them."""
    names, word = list(choices), str(wrong).lower().replace("-", "_")
    near = [name for name in _SYNONYMS.get(word, []) if name in names]
    near += difflib.get_close_matches(word, names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"
