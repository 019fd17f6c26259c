import signal
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from numba import types
from numba.extending import overload

from mabs_dask.compiling import jit

send = types.ExternalFunction("raise", types.intc(types.intc))


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@jit()
def arrays_after(number):
    send(number)
    return np.zeros(2), np.ones(2)


@jit()
def record_after(number):
    return Pair(*arrays_after(number))


@pytest.fixture
def handle():
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.signal
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("function", [arrays_after, record_after])
def test_ctrl_c_in_machine_code_is_a_keyboard_interrupt(handle, function):
    with pytest.raises(KeyboardInterrupt):
        function(int(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert function(0)[1].sum() == ThreadPoolExecutor(1).submit(function, 0).result()[1].sum() == 2


def test_the_callers_own_handler_runs_once_and_may_raise(handle):
    def leave(number, frame):
        raise SystemExit(number)

    seen = []
    handle(signal.SIGTERM, lambda number, frame: seen.append(number))
    assert record_after(int(signal.SIGTERM)).second.sum() == 2
    assert seen == [signal.SIGTERM]
    handle(signal.SIGTERM, leave)
    with pytest.raises(SystemExit, match=str(int(signal.SIGTERM))):
        record_after(int(signal.SIGTERM))


def test_ctrl_c_while_compiling_stops_after_the_function_in_hand(handle):
    def marker():
        pass

    pressed = []

    @overload(marker)
    def press_ctrl_c_once():
        if not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return lambda: 1

    first, second = jit()(lambda: marker()), jit()(lambda: 2)
    both = jit()(lambda: first() + second())
    with pytest.raises(KeyboardInterrupt):
        both()
    assert [len(function.signatures) for function in (first.callee, second.callee, both)] == [
        1,
        0,
        0,
    ]
    assert both() == 3
