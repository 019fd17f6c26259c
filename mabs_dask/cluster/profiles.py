"""Read `cluster.yaml`, choose a profile, check it and fill in its defaults."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from mabs_dask.cluster.options import OPTIONS, SCHEDULER_OPTIONS, checked, suggestion
from mabs_dask.cluster.walltime import format_walltime, parse_walltime
from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact

LOOPBACK = "127.0.0.1"
# What each queue reads as more than a character in the path of a log: a pattern, a host, a list.
_NOT_IN_LOGS = {"slurm": "#%", "lsf": "#%", "pbs": "#:", "sge": "#:,"}


@dataclass(frozen=True)
class Profile:
    """A checked profile. `options` holds the file's keys and the defaults of the others."""

    name: str
    type: str
    options: dict[str, Any]


def load_profile(
    source: str | os.PathLike[str] | Mapping[str, Any] | None, name: str | None
) -> Profile:
    """The profile `name`, or the default one, of a file or a mapping. No source means local."""
    if source is None and name not in (None, "local"):
        raise InputError(f"the profile {name!r} needs a cluster file")
    source = {"type": "local"} if source is None else source
    where = "cluster settings" if isinstance(source, Mapping) else os.fspath(source)
    try:
        name, given = _choose(source if isinstance(source, Mapping) else _read(Path(source)), name)
        where += f", profile {name!r}"
        return _resolve(name, given)
    except InputError as error:
        raise InputError(redact(f"{where}: {error}")) from None


class _Loader(yaml.SafeLoader):
    """YAML without the surprises that would change a job: see `_number` and the duplicate keys."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in keys[:index]:
                raise InputError(f"line {key.start_mark.line + 1} repeats the key {key.value!r}")
        return super().construct_mapping(node, deep)


def _number(loader: _Loader, node: yaml.ScalarNode) -> int | str:
    # YAML 1.1 reads the walltime 12:00:00 in base 60, and the account 0123 in base 8.
    if re.match(r"0\d|.*:", node.value):
        return str(node.value)
    return int(loader.construct_yaml_int(node))


_Loader.add_constructor("tag:yaml.org,2002:int", _number)


def _read(path: Path) -> Any:
    try:
        return yaml.load(path.expanduser().read_bytes(), _Loader)
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from None
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"not valid YAML{line}: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError("not a YAML text file") from None


def _choose(document: Any, name: str | None) -> tuple[str, Any]:
    if not isinstance(document, Mapping) or not document:
        raise InputError("expected a mapping with the key 'profiles', or one profile with a 'type'")
    if "type" in document and "profiles" not in document:
        document = {"profiles": {str(document["type"]): document}}
    for key in document:
        if key in OPTIONS:
            raise InputError(f"the profile {key!r} belongs under the key 'profiles'")
        if key not in ("default", "profiles"):
            choices = suggestion(key, ("default", "profiles", "type"))
            raise InputError(f"unknown key {key!r}; {choices}")
    if not isinstance(document.get("profiles"), Mapping) or not document["profiles"]:
        raise InputError("'profiles' must map each profile's name to its settings")
    profiles = {str(key): value for key, value in document["profiles"].items()}
    chosen = name or document.get("default")
    if chosen is None and len(profiles) > 1:
        raise InputError(f"no 'default' is set, so name a profile: {', '.join(profiles)}")
    name = next(iter(profiles)) if chosen is None else str(chosen)
    if name not in profiles:
        raise InputError(f"no profile {name!r}; {suggestion(name, profiles)}")
    return name, profiles[name] or {}


def _resolve(name: str, given: Any) -> Profile:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a mapping of settings, not {given!r}")
    kind = str(given.get("type", name))
    if kind not in OPTIONS:
        problem = f"unknown type {kind!r}" if "type" in given else "the key 'type' is missing"
        raise InputError(f"{problem}; {suggestion(kind, OPTIONS)}")
    options = checked({key: given[key] for key in given if key != "type"}, OPTIONS[kind])
    if kind == "local":
        return Profile(name, kind, _local(options))
    if kind == "existing":
        return Profile(name, kind, _existing(options))
    return Profile(name, kind, _queue(options, kind))


def _local(options: dict[str, Any]) -> dict[str, Any]:
    if "n_workers" in options:
        workers = options["n_workers"]
    elif "threads_per_worker" in options:
        workers = max(1, CPU_COUNT // options["threads_per_worker"])
    else:
        workers = _processes(CPU_COUNT)
    if "local_directory" in options:
        options["local_directory"] = _absolute(options["local_directory"])
    return {
        "n_workers": workers,
        "threads_per_worker": max(1, CPU_COUNT // workers),
        "memory_limit": "auto",
        "security": False,
        **options,
        "dashboard_address": _dashboard(options),
    }


def _existing(options: dict[str, Any]) -> dict[str, Any]:
    if ("address" in options) == ("scheduler_file" in options):
        raise InputError("give either address or scheduler_file")
    if "scheduler_file" in options:
        options["scheduler_file"] = _absolute(options["scheduler_file"])
    certificates = [key for key in options if key.startswith("tls_")]
    if certificates and not {"tls_ca_file", "tls_client_cert"} <= set(certificates):
        raise InputError("TLS needs both tls_ca_file and tls_client_cert")
    for key in certificates:
        options[key] = _absolute(options[key])
        if not os.path.isfile(options[key]):
            raise InputError(f"{key} {options[key]} is not a file")
    return {"wait_for_workers": 1, "timeout": "2m", **options}


def _queue(options: dict[str, Any], kind: str) -> dict[str, Any]:
    for key in ("cores", "memory", "walltime"):
        if key not in options:
            raise InputError(f"the key {key!r} is missing; it says what one job asks for")
    seconds = parse_walltime(options["walltime"], kind)
    logs = _script_path(options, "log_directory", "mabs-logs", _NOT_IN_LOGS[kind])
    scheduler = checked(options.get("scheduler_options", {}), SCHEDULER_OPTIONS)
    if "host" in scheduler and "interface" in scheduler:
        raise InputError("scheduler_options takes host or interface, not both")
    resolved = {
        **options,
        "processes": options.get("processes", _processes(options["cores"])),
        "walltime": format_walltime(seconds, kind),
        **_lifetime(options, seconds),
        **_scaling(options),
        "wait_for_workers": options.get("wait_for_workers", 1),
        "timeout": options.get("timeout", "30m"),
        "security": options.get("security", True),
        "job_name": options.get("job_name", "mabs-worker"),
        "python": options.get("python", sys.executable),
        "log_directory": logs,
        "shared_temp_directory": _script_path(options, "shared_temp_directory", logs),
        "scheduler_options": {**scheduler, "dashboard_address": _dashboard(scheduler)},
    }
    if resolved["cores"] % resolved["processes"]:
        raise InputError("cores must be a multiple of processes, or some cores would stand idle")
    workers = resolved["processes"] * resolved.get("jobs", resolved.get("minimum_jobs"))
    if resolved["wait_for_workers"] > workers:
        raise InputError(f"wait_for_workers is more than the {workers} that the first jobs start")
    return resolved


def _scaling(options: dict[str, Any]) -> dict[str, int]:
    if "minimum_jobs" not in options and "maximum_jobs" not in options:
        return {"jobs": options.get("jobs", 1)}
    if "jobs" in options:
        raise InputError("give jobs for a fixed cluster or maximum_jobs for an adaptive one")
    least = options.get("minimum_jobs", 1)
    if options.get("maximum_jobs", 0) < least:
        raise InputError("an adaptive cluster needs maximum_jobs, no less than minimum_jobs")
    return {"minimum_jobs": least, "maximum_jobs": options["maximum_jobs"]}


def _lifetime(options: dict[str, Any], walltime: int) -> dict[str, str]:
    """Workers retire before the walltime, and not all at once, so that they hand their data on."""
    margin = min(walltime / 10, 600)
    planned = parse_timedelta(options.get("lifetime", walltime))
    stagger = parse_timedelta(options.get("lifetime_stagger", min(planned / 20, 300)))
    lifetime = planned if "lifetime" in options else walltime - margin - stagger
    if not stagger < lifetime < walltime - stagger:
        raise InputError("lifetime, give or take lifetime_stagger, must lie within the walltime")
    return {"lifetime": f"{lifetime:.0f}s", "lifetime_stagger": f"{stagger:.0f}s"}


def _processes(cores: int) -> int:
    """Dask's own rule: a process a core up to 4, then about the square root."""
    if cores <= 4:
        return cores
    return min(n for n in range(1, cores + 1) if cores % n == 0 and n * n >= cores)


def _dashboard(options: dict[str, Any]) -> str:
    # Dask takes a missing host to mean every interface. Port 0 is any free one.
    host, _, port = options.get("dashboard_address", ":0").rpartition(":")
    if not port.isdecimal() or int(port) >= 2**16:
        raise InputError('dashboard_address must be like "127.0.0.1:8787"')
    return f"{host or LOOPBACK}:{port}"


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(os.path.expandvars(path)))


def _script_path(options: dict[str, Any], key: str, default: str, special: str = "") -> str:
    path = _absolute(options.get(key, default))
    # dask-jobqueue writes paths into the job script as they are.
    if found := re.search(rf"""[\s'"$&;|<>()*?\\`{special}]""", path):
        raise InputError(f"{key} {path!r} cannot go in a job script; set one without {found[0]!r}")
    return path
