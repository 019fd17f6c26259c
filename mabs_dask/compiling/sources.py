"""Which of the package's files a compiled function is made from, and a digest of them.

Machine code holds the functions that it calls and the constants that it reads. Those come from the
modules that its own imports, directly or not, or from a module that extends Numba.
"""

import hashlib
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).absolute().parents[1]

# Parsing would take ten times as long. The linter allows no relative import, which this would miss.
_IMPORT = re.compile(rb"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_COMMENT, _NAME = re.compile(rb"#.*"), re.compile(rb"[\w.]+")


@dataclass(frozen=True)
class _Source:
    path: Path
    stamp: tuple[int, int] | None
    text: bytes


def digest(module: str) -> str | None:
    """A digest of all that the module's functions are compiled from.

    None if that is unknown: the module is not ours or has no source file, or a file has changed
    since this process read it, so that nobody can tell which version was imported.
    """
    if module not in _SOURCES:
        return None
    total = hashlib.sha256()
    for name in reached_from(module):
        source = _SOURCES[name]
        if _stamp(source.path) != source.stamp:
            return None
        total.update(b"%s %d %s" % (name.encode(), len(source.text), source.text))
    return total.hexdigest()


@cache
def reached_from(module: str) -> list[str]:
    """The module, those that import Numba, and all of ours that they import in turn."""
    found: set[str] = set()
    waiting = {module, *_users_of_numba()}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= (_imports(name) & _SOURCES.keys()) - found
    return sorted(found)


@cache
def _users_of_numba() -> list[str]:
    return [
        name
        for name, source in _SOURCES.items()
        if b"numba" in source.text and any(x.split(".")[0] == "numba" for x in _imports(name))
    ]


@cache
def _imports(module: str) -> set[str]:
    """Every dotted name in the module's imports that could be a module."""
    names = set()
    for parent, listed in _IMPORT.findall(_COMMENT.sub(b"", _SOURCES[module].text)):
        prefix = parent + b"." if parent else b""
        names |= {parent, *(prefix + name for name in _NAME.findall(listed))}
    return {name.decode() for name in names}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read_sources() -> dict[str, _Source]:
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        # An editor's lock, such as `.#step.py`, is no module.
        if path.stem.isidentifier():
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            sources[name] = _Source(path, _stamp(path), path.read_bytes())
    return sources


# Read now, as the modules are being imported: their functions may be compiled hours later.
_SOURCES = _read_sources()
