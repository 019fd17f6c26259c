"""Keep Python's signal handlers from running inside Numba.

Machine code calls back into Python to build the arrays and records that it returns, and so does
LLVM while it compiles. A handler can run there, but neither expects it to raise: Ctrl-C is then
lost, or becomes a SystemError or a crash.
"""

# `signal` turns handlers into enums, which would make each compiled call ten times as dear.
import _signal
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

# The signals whose handlers end a program by raising: at a terminal, in a queue, on a timer.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGALRM")
_NUMBERS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]

Handler = Callable[[int, FrameType | None], Any]

_held: dict[int, tuple[Handler, FrameType | None]] = {}


@dataclass(slots=True)
class _StandIn:
    """Takes a handler's place. An interrupt can leave it there, and then it passes signals on."""

    handler: Handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _inside_call(frame):
            _held[number] = self.handler, frame
        else:
            self.handler(number, frame)


def call_undisturbed(function: Callable[..., Any], args: tuple, kwargs: dict[str, Any]) -> Any:
    """Call `function`, and only then the handlers of the signals that came meanwhile."""
    if not _in_main_thread():
        return function(*args, **kwargs)
    replaced = []
    try:
        for number in _NUMBERS:
            if callable(handler := _signal.getsignal(number)) and type(handler) is not _StandIn:
                replaced.append((number, handler))
                _signal.signal(number, _StandIn(handler))
        return _call(function, args, kwargs)
    finally:
        try:
            for number, handler in replaced:
                _signal.signal(number, handler)
        finally:
            deliver()


def deliver() -> None:
    """Run the handlers of the signals held so far. Call it only where an exception is safe."""
    if _held and _in_main_thread():
        number, (handler, frame) = _held.popitem()
        try:
            handler(number, frame)
        finally:
            deliver()


def _call(function: Callable[..., Any], args: tuple, kwargs: dict[str, Any]) -> Any:
    """While this frame is on the stack, signals are held. No flag can be left set by mistake."""
    return function(*args, **kwargs)


def _inside_call(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code is not _call.__code__:
        frame = frame.f_back
    return frame is not None


def _in_main_thread() -> bool:
    """Handlers run in no other thread."""
    return threading.get_ident() == threading.main_thread().ident
