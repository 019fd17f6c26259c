"""The settings of a fit, checked before any data is read."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.alphabet import AlphabetLike, parse_alphabet
from mabs_dask.model.constellation import complex_letters
from mabs_dask.model.mixture import CONSTRAINTS
from mabs_dask.model.patterns.clones import MAX_CLONES, STRUCTURES
from mabs_dask.model.patterns.lattice import max_components
from mabs_dask.model.patterns.letters import MAX_SAMPLES
from mabs_dask.model.spectral.combimin import MAX_CENTRES
from mabs_dask.variables import MAX_COMPONENTS

METHODS = ("em", "lloyd", "combimin")
# A step on the sample takes milliseconds at this many cells, in rows within these bounds.
_SAMPLE_CELLS, _SAMPLE_ROWS = 2**21, (2048, 65_536)
# Fewer rows than this cannot stand in for the matrix.
_LEAST_SAMPLE = 100
# Every replicate's weights are held, and a few hundred settle an interval.
MAX_BOOTSTRAP = 10_000


@dataclass(frozen=True)
class Settings:
    alphabet: np.ndarray
    n_components: int | None  # None for "auto"
    constraint: str
    method: str
    bias: bool
    bootstrap: int
    seed: int
    sample_rows: int | None
    structure: str = "free"
    known: tuple[str, ...] = ()  # the names of the known components, once they are read
    clusters: tuple[str, ...] = ()  # likewise, of the user's own clusters

    def sample_size(self, samples: int) -> int:
        return self.sample_rows or int(np.clip(_SAMPLE_CELLS // samples, *_SAMPLE_ROWS))

    def require_rows(self, n: int, m: int | None = None) -> None:
        """Refuse an m that n rows cannot support."""
        m = m or self.n_components or 1
        count = len(self.alphabet) ** m
        if m > n:
            raise InputError(f"n_components={m} is too large: the data has only {n} variants")
        if self.method == "combimin" and count > min(n, MAX_CENTRES):
            limit = (
                f"the data has only {n} variants" if count > n else f"its limit is {MAX_CENTRES}"
            )
            raise InputError(
                f"combimin cannot fit {m} components: it must cluster all {count} patterns, and "
                f"{limit}; use method em or lloyd"
            )

    def require_shape(self, samples: int) -> None:
        m, tabled = self.n_components, max_components(self.alphabet)
        if m is not None and m < len(self.known):
            raise InputError(
                f"n_components={m} is too small: it counts the {len(self.known)} known ones too"
            )
        if self.structure == "free" and (m or 0) > tabled and samples > MAX_SAMPLES:
            raise InputError(
                f"the data has {samples:,} samples, and the limit for more than {tabled} "
                f"components is {MAX_SAMPLES:,}; fit fewer at a time, with --samples"
            )

    def names(self, m: int) -> list[str]:
        """What the components are called. Without names of known ones, by their numbers."""
        if self.known == tuple(map(str, range(len(self.known)))):
            return list(map(str, range(m)))
        new = (f"unknown_{number}" for number in range(1, m + 1))
        return [*self.known, *(name for name in new if name not in self.known)][:m]

    def unsuited(self, given: Collection[Hashable]) -> list[str]:
        """What a remedy must not name, for data with these variables."""
        copies = "major_cn" in given or "var_read_prob" in given
        tumour = self.constraint == "subsimplex" and not self.known
        halves = 1 / 2 in self.alphabet
        moot = {
            f"--structure {self.structure}": True,
            "--bias": self.bias or "depth" in given,
            "-m auto": self.n_components is None,
            "--depth": "depth" in given,
            "copy numbers": not (copies or self.structure != "free" or (tumour and halves)),
            "For a tumour": not tumour,
        }
        return [words for words, unsuited in moot.items() if unsuited]

    def attrs(self) -> dict[str, Any]:
        """What a result records of them; the m that was used is added to this."""
        return {
            "alphabet": self.alphabet.tolist(),
            "auto": self.n_components is None,
            "constraint": self.constraint,
            "method": self.method,
            "structure": self.structure,
            "with_bias": self.bias,
            "bootstrap": self.bootstrap,
            "seed": self.seed,
        }


def make_settings(
    alphabet: AlphabetLike,
    n_components: int | str,
    constraint: str,
    method: str,
    bias: bool,
    bootstrap: int,
    seed: int,
    sample_rows: int | None,
    *,
    structure: str = "free",
    window: object = None,
    known: object = None,
    clusters: object = None,
) -> Settings:
    if (letters := complex_letters(alphabet)) is None:
        letters = parse_alphabet(alphabet)
    m = None
    if not (isinstance(n_components, str) and n_components == "auto"):
        m = whole_number('n_components, unless "auto",', n_components, 1)
    if one_of("structure", structure, STRUCTURES) == "free":
        require_components(m or 1)
    if clusters is not None and (structure == "free" or m is not None):
        raise InputError("clusters needs the structure tree or clusters, and sets n_components")
    if known is not None and (structure != "free" or method == "combimin"):
        raise InputError("known components need the structure free, and the method em or lloyd")
    settings = Settings(
        structure=structure,
        alphabet=letters,
        n_components=m,
        constraint=one_of("constraint", constraint, CONSTRAINTS),
        method=one_of("method", method, METHODS),
        bias=bool(bias),
        bootstrap=whole_number("bootstrap", bootstrap or 0, 0, MAX_BOOTSTRAP),
        seed=whole_number("seed", seed, 0),
        sample_rows=None
        if sample_rows is None
        else whole_number("sample_rows", sample_rows, _LEAST_SAMPLE),
    )
    if np.iscomplexobj(letters):
        _require_streams(settings, window is not None)
    if structure != "free":
        _require_clones(settings, window is not None)
    if str(window).strip().lower() == "auto":
        _require_founders(settings, known is not None)
    return settings


def _require_founders(settings: Settings, known: bool) -> None:
    needs = {
        "known founders; without them give a size, such as 100kb": known,
        "the constraint simplex or subsimplex": settings.constraint != "none",
        "the method em": settings.method == "em",
        "a fit without a bias": not settings.bias,
        "a fit without a bootstrap; weight_error has the errors": not settings.bootstrap,
    }
    _require("window auto", needs)


def _require(what: str, needs: dict[str, bool]) -> None:
    for need, met in needs.items():
        if not met:
            raise InputError(f"{what} needs {need}")


def _require_streams(settings: Settings, windows: bool) -> None:
    needs = {
        "the constraint none, since gains are no shares": settings.constraint == "none",
        "the structure free": settings.structure == "free",
        "the method em": settings.method == "em",
        "a fit without a bias; take each antenna's mean off first": not settings.bias,
        "a fit without a bootstrap; weight_error has the errors": not settings.bootstrap,
        "a fit without windows; fit a changing channel in parts": not windows,
    }
    _require("a complex alphabet", needs)


def _require_clones(settings: Settings, windows: bool) -> None:
    letters, m = settings.alphabet, settings.n_components or 1
    allowed = ("subsimplex", "simplex") if settings.structure == "tree" else ("subsimplex",)
    needs = {
        "an alphabet of 0 and one fraction, such as heterozygous; copy numbers give the rest": (
            len(letters) == 2 and letters[0] == 0 and letters[1] <= 1
        ),
        f"the constraint {' or '.join(allowed)}": settings.constraint in allowed,
        "the method em": settings.method == "em",
        "a fit without a bias": not settings.bias,
        "all variants in one fit, without windows": not windows,
        f"n_components within its limit of {MAX_CLONES}": m <= MAX_CLONES,
    }
    _require(f"structure {settings.structure}", needs)


def require_components(m: int) -> None:
    if m > MAX_COMPONENTS:
        raise InputError(f"n_components={m} is too large: the limit is {MAX_COMPONENTS}")


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name}={value} is above the limit of {most:,}")
    return int(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value
