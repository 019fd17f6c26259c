import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mabs_dask.io.redaction import redact, redacted_logs


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:secret@host/y.zarr", "https://host/y.zarr"),
        ("https://secret@host:8443/y.zarr", "https://host:8443/y.zarr"),
        ("https://host/y.csv?sig=secret&se=2030", "https://host/y.csv"),
        ("https://host/y.csv#token=secret", "https://host/y.csv"),
        ("https://host/y.csv?user=a@b&token=secret", "https://host/y.csv"),
        ("https://host/y.csv?next=https://other/&token=secret", "https://host/y.csv"),
        ("s3://KEY:sec/ret+/@bucket/y.zarr", "s3://bucket/y.zarr"),
        ("ftp://me@example.org:sec@ret@host/y.csv", "ftp://host/y.csv"),
        ("ftp://me@example.org:sec/ret@host/y.csv", "ftp://host/y.csv"),
        ("sftp://me:secret@[::1]:22/y.csv", "sftp://[::1]:22/y.csv"),
        (
            "zip://y.csv::simplecache::https://me:secret@host/a.zip?t=secret",
            "zip://y.csv::simplecache::https://host/a.zip",
        ),
        ("cannot read https://host/y?t=secret: gone", "cannot read https://host/y: gone"),
        ("403, url='http://host/y?t=secret/0.0'", "403, url='http://host/y'"),
        ("['s3://a:secret@x/1','s3://a:secret@x/2']", "['s3://x/1','s3://x/2']"),
    ],
)
def test_credentials_go_and_the_place_stays(text, expected):
    assert redact(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "/data/run@2/y.csv?",
        "write to me@example.org: why?",
        "https://host:8443/data@v2/y.zarr",
        "https://host/data@v2/y.zarr",
        "tls://[::1]:8786",
        "file:///data/a:b@c/y.csv",
    ],
)
def test_text_without_credentials_is_unchanged(text):
    assert redact(text) == text


@given(st.text("abAB01+/=@:?#%&!'()", max_size=12), st.text("abAB01+/=@:?#%&!", max_size=12))
def test_no_character_in_a_secret_lets_it_through(password, token):
    text = redact(f"no https://me:x{password}SECRET@host/y?t={token}SECRET here")
    assert "SECRET" not in text
    assert text.endswith(" here")


def test_logs_lose_credentials_in_arguments_and_tracebacks(caplog):
    logger, url = logging.getLogger(__name__), "https://host/y?t=" + "secret"
    with redacted_logs(logger):
        logger.error("reading %s", url, exc_info=OSError(url))
    assert caplog.text.count("https://host/y") == 2
    assert "secret" not in caplog.text
    assert not logger.filters
