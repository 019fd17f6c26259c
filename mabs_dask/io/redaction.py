"""Keep the credentials in URLs out of messages, provenance and reports."""

import re

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{0,31}"
# One character of a URL. In a chain such as `zip://a.csv::https://host/b.zip`, each link is a URL.
_CHARACTER = rf'(?:(?!::{_SCHEME}(?:://|::))[^\s"<>])'
_URL = re.compile(rf"({_SCHEME}://)({_CHARACTER}+)")
# People paste secret keys unescaped, so a password may hold `/`, `?`, `#` or `@`. Digits alone
# after the colon are a port, and an `@` further on then belongs to the path.
_USER_INFO = re.compile(r"[^/?#@:\[]*:(?!\d+[/?#])[^@]*@(?:[^/?#]*@)?|[^/?#]*@")
_QUERY = re.compile(r"[?#].*?(?=[')\],.:;]*$)")


def redact(text: str) -> str:
    """`text` with the user info, the query and the fragment taken out of every URL in it."""
    return _URL.sub(_redact_url, text)


def _redact_url(url: re.Match[str]) -> str:
    scheme, rest = url.groups()
    if user_info := _USER_INFO.match(rest):
        rest = rest[user_info.end() :]
    # What is left may hold another URL: lists are not always written with spaces.
    return scheme + redact(_QUERY.sub("", rest))
