"""Lists of whole numbers, such as `58,45`, read from many places in a text at once.

All places advance together, a character at each step. So the work is in a few NumPy calls, which
leave the GIL to other threads, and there is nothing to compile.
"""

import re

import numpy as np

from mabs_dask.io.reading.vcf.records import MISSING, PADDING, Fault

_ZERO, _DOT = np.uint8(ord("0")), ord(".")
_ENDS = b":\t\n"
# All numbers of this length fit an int32.
_MAX_DIGITS = 9
# Below this share, picking out the places that go on costs less than stepping all.
_FEW = 0.2
_VALUE_END = re.compile(rb"[:\t\n]")
_WHOLE = re.compile(rb"[-+]?\d{1,100}")
# Python's `float` takes more, such as 1_0.
_FRACTION = re.compile(rb"(?i)[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)")


def read_lists(text: np.ndarray, starts: np.ndarray, name: str, floats: bool) -> np.ndarray:
    """The field `name`, as (rows, samples, values), from the (rows, samples) at which it starts.

    `text` is bytes that end in a line end. With `floats`, fractions are allowed, and are cut off.
    """
    separators = b"/|" if name == "GT" else b","
    places = starts.ravel()
    if name == "GT":  # since VCF 4.4, the first allele may be marked as phased or not
        places = places + _among(text.take(places), separators)
    at, which = places.copy(), None
    columns: list[np.ndarray] = []
    unusual: set[int] = set()
    while True:
        values, following = _number(text, at)
        more = _among(following, separators)
        odd = np.flatnonzero(~(more | _among(following, _ENDS)))
        unusual.update((odd if which is None else which[odd]).tolist())
        if which is None:
            columns.append(values)
        else:
            columns.append(np.full(len(places), PADDING, np.int32))
            columns[-1][which] = values
        if not more.any():
            break
        if not more.all():
            at, which = at[more], np.flatnonzero(more) if which is None else which[more]
        at += 1

    whole = text.tobytes() if unusual else b""
    for cell in sorted(unusual):
        written = _cell(whole, int(places[cell]))
        try:
            numbers = _one_by_one(written, separators, floats)
        except ValueError:
            shown = written.decode(errors="replace")[:40]
            cause = f"the record is damaged: {name} is {shown!r}, not whole numbers"
            raise Fault(cell // starts.shape[1], cause) from None
        columns += [np.full(len(places), PADDING, np.int32) for _ in numbers[len(columns) :]]
        for place, column in enumerate(columns):
            column[cell] = numbers[place] if place < len(numbers) else PADDING
    return np.stack(columns).reshape(-1, *starts.shape).transpose(1, 2, 0)


def _number(text: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number at each place, and the character after it, to which `at` moves."""
    following = text.take(at)
    digits = following - _ZERO
    going = digits < 10
    values = digits.astype(np.int32)
    if going.all():
        at += 1
        return values, _more_digits(text, at, values, _MAX_DIGITS - 1)
    at += going
    after = _more_digits(text, at, values, _MAX_DIGITS - 1)
    values[~going] = MISSING
    dots = np.flatnonzero(following == _DOT)
    at[dots] += 1
    after[dots] = text.take(at[dots])
    return values, after


def _more_digits(text: np.ndarray, at: np.ndarray, values: np.ndarray, room: int) -> np.ndarray:
    """Add up to `room` digits to the values. A place that has met another character stays there."""
    while True:
        following = text.take(at)
        digits = following - _ZERO
        going = digits < 10
        count = np.count_nonzero(going)
        if not (count and room):
            return following
        if count < _FEW * len(at):
            few = np.flatnonzero(going)
            their_at, their_values = at[few], values[few]
            following[few] = _more_digits(text, their_at, their_values, room)
            at[few], values[few] = their_at, their_values
            return following
        step = going.view(np.uint8)
        values *= step * np.uint8(9) + np.uint8(1)
        values += digits * step
        at += step
        room -= 1


def _among(characters: np.ndarray, choices: bytes) -> np.ndarray:
    found: np.ndarray = characters == choices[0]
    for choice in choices[1:]:
        found |= characters == choice
    return found


def _cell(text: bytes, start: int) -> bytes:
    end = _VALUE_END.search(text, start)
    assert end is not None
    return text[start : end.start()]


def _one_by_one(cell: bytes, separators: bytes, floats: bool) -> list[int]:
    """For signs, fractions and long numbers. What can be no count is missing."""
    numbers = []
    for word in cell.replace(separators[-1:], separators[:1]).split(separators[:1]):
        word = word.strip(b" ")
        if not (word in (b"", b".") or (_FRACTION if floats else _WHOLE).fullmatch(word)):
            raise ValueError(word)
        number = MISSING if word in (b"", b".") else float(word)
        numbers.append(int(number) if -1 < number < 2**31 else MISSING)
    return numbers
