"""Start a Dask cluster from a profile in `cluster.yaml`. Importing this does not import Dask."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from mabs_dask.clients import active_client
from mabs_dask.io.stores.places import Place

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["check_visible", "open_cluster", "watching_memory"]


@contextmanager
def open_cluster(
    path: str | os.PathLike[str] | Mapping[str, Any] | None = None, profile: str | None = None
) -> Iterator["Client"]:
    """Start or join a cluster, and yield its client, on which `fit` and the rest then run.

    `path` is a `cluster.yaml`, or a mapping with the same content, or a mapping that is one
    profile, such as `{"type": "local", "n_workers": 2}`. Without it the cluster is local.
    `profile` names one of the file's profiles; without it the file's default is used.

    On leaving, whatever was started is stopped and the queue's jobs are cancelled.
    """
    from mabs_dask.cluster.profiles import load_profile

    chosen = load_profile(path, profile)

    from mabs_dask.cluster.opening import open_profile

    with open_profile(chosen) as client:
        yield client


def check_visible(inputs: Sequence[str | Place], writable: Place | None) -> None:
    """Raise `InputError` unless the active client's workers see `inputs` and write `writable`."""
    if client := active_client():
        from mabs_dask.cluster.visibility import require_visible

        require_visible(client, inputs, writable)


def watching_memory() -> AbstractContextManager[None]:
    """A context whose work fails, rather than waits, if the active client's workers stay paused."""
    if client := active_client():
        from mabs_dask.cluster.waiting import watched

        return watched(client)
    return nullcontext()
