"""The attributes that mark a store as ours, and say which format it has."""

from collections.abc import Mapping
from typing import Any

from mabs_dask._version import FORMAT_VERSION, __version__

STAMP = ("mabs_kind", "format_version", "package_version")


def stamp(kind: str) -> dict[str, Any]:
    return dict(zip(STAMP, (kind, FORMAT_VERSION, __version__), strict=True))


def format_problem(attrs: Mapping[str, Any]) -> str | None:
    """Why this version cannot read a store with these attributes, if it cannot."""
    version = attrs.get("format_version")
    if isinstance(version, int) and version <= FORMAT_VERSION:
        return None
    return (
        f"has store format {version}, and this version reads up to {FORMAT_VERSION}: "
        "upgrade mabs-dask"
    )
