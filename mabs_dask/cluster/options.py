"""The keys that each type of profile takes, and the values that each key takes."""

import difflib
import math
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


_COUNT = Value("a whole number above 0", lambda value: _whole(value) and value > 0)
_NUMBER = Value("a whole number, 0 or more", lambda value: _whole(value) and value >= 0)
_TEXT = Value("text", lambda value: isinstance(value, str) and value.strip())
_NAME = Value("a name or a number", lambda value: _whole(value) or _TEXT.accepts(value))
_FLAG = Value("true or false", lambda value: isinstance(value, bool))
_SIZE = Value("a size such as 16GB", _size)
_LIMIT = Value("a size such as 4GB, or auto", lambda value: value == "auto" or _size(value))
_DURATION = Value("a duration such as 90s, 30m or 2h", _duration)
_WALLTIME = Value('a time such as "12:00:00"', lambda value: isinstance(value, str))
_LINES = Value(
    "a list of lines of text",
    lambda value: isinstance(value, list) and all(isinstance(line, str) for line in value),
)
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
    "interface": _TEXT,
    "scheduler_options": _MAPPING,
    "security": _FLAG,
    "job_name": _TEXT,
    "python": _TEXT,
    "shebang": _TEXT,
    "local_directory": _TEXT,
    "log_directory": _TEXT,
    "shared_temp_directory": _TEXT,
    "job_script_prologue": _LINES,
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
        "project": _NAME,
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
    "host": _TEXT,
    "interface": _TEXT,
    "port": Value("a port number", lambda value: _whole(value) and 0 <= value < 2**16),
    "contact_address": _TEXT,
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
        except (ValueError, LookupError, AttributeError, OverflowError):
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
