from mabs_dask import FitWarning, InputWarning
from mabs_dask.notices import Kind, Notice, listed, stored_notices


def test_a_notice_reads_back_from_its_sentence():
    notice = Notice(Kind.POOR_FIT, "9% of rows: odd", "Try again.")
    assert str(notice) == "Poor fit: 9% of rows: odd. Try again."
    known, other = stored_notices([str(notice), "Something: else"])
    assert (known.kind, known.text) == (Kind.POOR_FIT, notice.text)
    assert (other.kind, other.text) == (Kind.OTHER, "Something: else")
    assert (notice.category, Notice(Kind.INPUT, "").category) == (FitWarning, InputWarning)


def test_long_lists_are_cut_short():
    assert [listed(range(n), 3) for n in (1, 3, 5)] == ["0", "0, 1 and 2", "0, 1, 2 and 2 more"]
