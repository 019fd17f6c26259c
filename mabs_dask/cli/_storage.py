"""The flag that gives fsspec's options for URLs."""

import json
from typing import Any

import click

# These are text, even when they are all digits.
_TEXT = ("key", "secret", "token", "username", "password")


def _parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in given:
        path, equals, text = pair.partition("=")
        *groups, name = path.split(".")
        inner = options
        for group in groups:
            inner = inner.setdefault(group, {}) if isinstance(inner, dict) else inner
        # The message leaves out what was given, which may be a secret.
        if not (equals and name and isinstance(inner, dict)):
            raise click.BadParameter("expected KEY=VALUE, as in anon=true")
        inner[name] = text if name in _TEXT else _typed(text)
    return options


def _typed(text: str) -> Any:
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


storage_option = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse,
    help="An option of fsspec for URLs, as anon=true or s3.endpoint_url=URL. May be repeated.",
)
