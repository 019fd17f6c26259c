"""Temporary TLS certificates, in a folder that only the user can open."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from mabs_dask.errors import InputError


def in_memory() -> Security:
    """A new key and certificate, which every member of one cluster shows to the others."""
    try:
        return Security.temporary()
    except ImportError:
        raise InputError("TLS needs the package cryptography; install the extra 'hpc'") from None


def in_folder(folder: Path) -> Security:
    """The settings for the key and the certificate in `folder`."""
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return Security(require_encryption=True, **files)


@contextmanager
def on_disk(parent: str) -> Iterator[Security]:
    """A new key and certificate under `parent`, where jobs can read them, until the exit."""
    secret = in_memory().get_tls_config_for_role("worker")
    with tempfile.TemporaryDirectory(prefix=".mabs-tls-", dir=parent) as folder:
        security = in_folder(Path(folder))
        for part in ("cert", "key"):
            path = Path(security.get_tls_config_for_role("worker")[part])
            path.touch(mode=0o600)
            path.write_text(secret[part])
        yield security
