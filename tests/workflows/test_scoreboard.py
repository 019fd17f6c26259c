"""The scoreboard's scores, classes and command."""

from dataclasses import replace

import numpy as np
import pytest

from workflows.scenarios import field
from workflows.scoreboard import __main__ as command
from workflows.scoreboard import jobs, scores
from workflows.scoreboard.simulated import against_oracle


def test_a_comparison_relabels_and_counts_a_missing_component_as_zero():
    case = field.founders(np.random.default_rng(0), 200, 6, 3, 50)
    case.weights[2] = 0.01
    sources = case.sources[:, ::-1].copy()
    sources[7, 0] = 1 - sources[7, 0]
    error, wrong = field.compare(case, case.weights[::-1], sources)
    assert (error, np.argwhere(wrong).tolist()) == (0, [[7, 2]])
    error, share = field.score(case, case.weights[:2], case.sources[:, :2])
    assert error == pytest.approx(0.01 / np.sqrt(3))
    assert share == pytest.approx(case.sources[:, 2].mean() / 3)


def test_the_largest_gap_allows_for_order_and_for_a_missing_component():
    true = [[0.7, 0.2], [0.2, 0.8], [0.1, 0.0]]
    assert scores.largest_gap(true, [[0.1, 0], [0.7, 0.2], [0.2, 0.75]]) == pytest.approx(0.05)
    assert scores.largest_gap(true, true[:2]) == pytest.approx(0.1)


def test_the_rand_index_is_hubert_and_arabies():
    # Of 15 pairs, 2 are together in both, 6 in the first and 3 in the second.
    expected = (2 - 6 * 3 / 15) / ((6 + 3) / 2 - 6 * 3 / 15)
    assert scores.rand_index([0, 0, 0, 1, 1, 1], list("aabbcc")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("m", "error", "messages", "excuses", "verdict"),
    [
        (3, 0.5, [], False, jobs.RIGHT),
        (3, 0.5, ["of NTC"], False, jobs.RIGHT),
        (3, 0.5, ["Poor fit"], False, jobs.FALSE_ALARM),
        (2, 0.5, [], False, jobs.SILENT),
        (3, np.nan, [], False, jobs.SILENT),
        (3, 2.0, ["of NTC"], False, jobs.SILENT),
        (3, 2.0, ["of NTC"], True, jobs.RIGHT),
        (3, 2.0, ["Poor fit"], True, jobs.WARNED),
    ],
)
def test_a_fit_is_classed_by_its_answer_and_its_warnings(m, error, messages, excuses, verdict):
    job = jobs.Job(None, {}, 3, limit=1.0, due="NTC", excuses=excuses)
    assert jobs.classed(job, m, error, True, messages) == verdict


def test_two_runs_are_set_side_by_side_and_what_cannot_run_is_named(monkeypatch, capsys, tmp_path):
    def small(seed):
        return against_oracle(field.founders(np.random.default_rng(seed), 600, 12, 3, 200))

    entries = [
        jobs.Entry("small", small),
        jobs.Entry("later", lambda seed: replace(small(seed), settings={"unheard_of": 1})),
        jobs.Entry("public", small, file="absent.tsv"),
        jobs.Entry("long", small, long=True),
    ]
    monkeypatch.setattr(command, "ENTRIES", entries)
    command.main(["--quick", "--seeds", "2", "--save", str(tmp_path / "run")])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Left out")
    assert lines[1] == "public"
    assert lines[-1] == (
        "4 fits: 2 right, 0 wrong but warned, 0 silently wrong, 0 false alarm; 2 cannot run yet"
    )
    command.main(["sm*", "--seeds=1", "--set", "n_components=2", f"--against={tmp_path}/run"])
    lines = capsys.readouterr().out.splitlines()
    cells = [cell.strip() for cell in lines[2].split("|")]
    assert cells[1:4] == ["small", "3", "3 → 2"]
    assert cells[-2] == "right → wrong but warned"
    assert lines[-2].startswith("before: 1 fits: 1 right")
