"""What was released keeps working: names, arguments, commands and flags."""

from pathlib import Path

import click
import pytest
import yaml

from tests.promises.surface import commands, describe, losses, surface

RELEASED = yaml.safe_load(Path(__file__).with_name("released.yaml").read_text())


def test_nothing_that_was_released_is_lost():
    assert list(losses(RELEASED, surface())) == []


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda a, b=1, new=0, *, newer=0, c=2, **rest: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["f: c is gone"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["f: b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["f: b is now keyword-only"]),
        (lambda a, /, b=1, *, c=2: 0, ["f: a is now positional-only"]),
        (lambda a, b=1, *, c=3: 0, ["f: c no longer defaults to 2"]),
        (lambda a, b=1, *, c=2, new: 0, ["f: new is new and required"]),
        (ValueError, ["f is gone"]),
    ],
)
def test_a_function_may_gain_but_not_lose(now, expected):
    then = describe(lambda a, b=1, *, c=2: 0)
    assert list(losses({"f": then}, {"f": describe(now)})) == expected


def test_a_class_keeps_its_ancestors():
    lost = losses({"E": describe(UnicodeError)}, {"E": describe(OSError)})
    assert list(lost) == ["E is no longer a ValueError"]


@pytest.mark.parametrize(
    ("names", "settings", "expected"),
    [
        (["--way", "-w", "--how"], {"type": click.Choice("abc")}, []),
        (["--way"], {}, ["-w is gone"]),
        (["--way", "-w"], {"type": click.Choice("a")}, ["no longer takes b"] * 2),
        (["--way", "-w"], {"default": "b"}, ["no longer defaults to 'a'"] * 2),
    ],
)
def test_a_flag_may_gain_but_not_lose(names, settings, expected):
    def command(names, **settings):
        option = click.Option(names, **{"type": click.Choice("ab"), "default": "a"} | settings)
        return commands("go", click.Command("go", params=[option]))

    found = losses(command(["--way", "-w"]), command(names, **settings))
    assert all(loss.endswith(words) for loss, words in zip(found, expected, strict=True))
