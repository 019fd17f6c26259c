import threading

import pytest

from mabs_dask.model.threads import lending, side_by_side


def threads_of(pieces):
    return set(side_by_side(lambda _: threading.get_ident(), range(pieces)))


def test_pieces_run_at_once_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=60)

    def meet(piece):
        meeting.wait()
        return piece

    with lending(3):
        assert list(side_by_side(meet, range(6))) == list(range(6))


def test_without_lent_threads_and_within_a_piece_work_stays_in_place():
    with lending(2):
        assert all(side_by_side(lambda _: threads_of(4) == {threading.get_ident()}, range(4)))
        with lending(1):
            assert threads_of(4) == {threading.get_ident()}
    assert threads_of(4) == {threading.get_ident()}


def test_a_failure_reaches_the_caller():
    with lending(2), pytest.raises(ZeroDivisionError):
        list(side_by_side(lambda x: 1 / x, [1, 0]))
