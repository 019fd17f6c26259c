"""Read and write a walltime in each queue's own notation."""

import math
import re

from mabs_dask.errors import InputError

_DAY, _HOUR, _MINUTE = 86400, 3600, 60


def parse_walltime(text: str, queue: str) -> int:
    """The seconds in `text`. Two fields are hours and minutes to LSF, else minutes and seconds."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip())
    # The queues disagree on the unit of a bare number, so none is guessed.
    if not match or match[0].isdigit():
        raise InputError(f'walltime must be a time such as "12:00:00", not {text!r}')
    days, fields = match[1], [int(field) for field in match[2].split(":")]
    from_hours = days is not None or len(fields) == 3 or queue == "lsf"
    units = (_HOUR, _MINUTE, 1) if from_hours else (_MINUTE, 1)
    seconds = int(days or 0) * _DAY + sum(n * unit for n, unit in zip(fields, units, strict=False))
    if seconds < _MINUTE:
        raise InputError(f'walltime {text} is under a minute; write it as "HH:MM:SS"')
    return seconds


def format_walltime(seconds: int, queue: str) -> str:
    """`seconds` as the queue's submit command takes them."""
    if queue == "lsf":
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / _MINUTE), 60))
    minutes, seconds = divmod(seconds, _MINUTE)
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
