"""Keep the credentials in URLs out of messages, provenance and reports."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{0,31}"
# One character of a URL. In a chain such as `zip://a.csv::https://host/b.zip`, each link is a URL.
_CHARACTER = rf"""(?:(?!::{_SCHEME}(?:://|::)|',')[^\s"<>])"""
_URL = re.compile(rf"({_SCHEME}://)({_CHARACTER}+)")
# People paste secret keys unescaped, so a password may hold `/`, `?`, `#` or `@`. Digits alone
# after the colon are a port, and an `@` further on then belongs to the path.
_USER_INFO = re.compile(r"[^/?#:\[]*:(?!\d+[/?#]).*@|[^/?#]*@")
_QUERY = re.compile(r"[?#].*?(?=[')\],.:;]*$)")


def redact(text: str) -> str:
    """`text` with the user info, the query and the fragment taken out of every URL in it."""
    return _URL.sub(_redact_url, text)


@contextmanager
def redacted_logs(logger: logging.Logger) -> Iterator[None]:
    """Redact what `logger` says in this context, tracebacks included."""

    def clean(record: logging.LogRecord) -> bool:
        record.msg, record.args = redact(record.getMessage()), None
        if record.exc_info:
            record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
            record.exc_info = None
        return True

    logger.addFilter(clean)
    try:
        yield
    finally:
        logger.removeFilter(clean)


def _redact_url(url: re.Match[str]) -> str:
    scheme, rest = url.groups()
    if user_info := _USER_INFO.match(rest):
        if re.search("[?#]", user_info[0]):
            return f"{scheme}..."  # the last `@` may end a password or lie in a query
        rest = rest[user_info.end() :]
    # What is left may hold another URL: lists are not always written with spaces.
    return scheme + redact(_QUERY.sub("", rest))
