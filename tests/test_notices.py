from mabs_dask import FitWarning, InputWarning
from mabs_dask.notices import Kind, Notice, for_the_user, listed, stored_notices


def test_a_notice_reads_back_from_its_sentence():
    notice = Notice(Kind.POOR_FIT, "9% of rows: odd", "Try again.")
    assert str(notice) == "Poor fit: 9% of rows: odd. Try again."
    known, other = stored_notices([str(notice), "Something: else"])
    assert (known.kind, known.text) == (Kind.POOR_FIT, notice.text)
    assert (other.kind, other.text) == (Kind.OTHER, "Something: else")
    assert (notice.category, Notice(Kind.INPUT, "").category) == (FitWarning, InputWarning)


def test_long_lists_are_cut_short():
    assert [listed(range(n), 3) for n in (1, 3, 5)] == ["0", "0, 1 and 2", "0, 1, 2 and 2 more"]


def test_like_warnings_are_joined_and_the_gravest_comes_first():
    many = [Notice(Kind.INPUT, f"sample {j} is odd", "Check it.") for j in range(159)]
    first, second = for_the_user([*many, Notice(Kind.POOR_FIT, "it fits badly")])
    assert first.kind is Kind.POOR_FIT
    assert second.text.endswith("sample 3 is odd (and 155 more like this). Check it.")


def test_there_are_at_most_five_and_no_facts_are_lost():
    unlike = [Notice(kind, f"{kind} has a fault in {word}") for kind in Kind for word in "abc"]
    few = for_the_user(unlike)
    assert [notice.kind for notice in few] == list(Kind)
    assert all(any(x.facts in notice.text for notice in few) for x in unlike)


def test_a_remedy_leaves_out_what_is_in_force():
    notice = Notice(Kind.POOR_FIT, "odd", "Check the alphabet. Try --bias. Add samples.")
    assert for_the_user([notice], ["--bias"])[0].remedy == "Check the alphabet. Add samples."
