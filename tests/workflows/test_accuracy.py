"""The scenarios behind the published figures, and their runner."""

import sys

import numpy as np
import pytest

from workflows.accuracy import field_check, field_scenarios


def test_a_comparison_relabels_and_counts_a_missing_component_as_zero():
    case = field_scenarios.founders(np.random.default_rng(0), 200, 6, 3, 50)
    case.weights[2] = 0.01
    sources = case.sources[:, ::-1].copy()
    sources[7, 0] = 1 - sources[7, 0]
    error, wrong = field_scenarios.compare(case, case.weights[::-1], sources)
    assert (error, np.argwhere(wrong).tolist()) == (0, [[7, 2]])
    error, share = field_scenarios.score(case, case.weights[:2], case.sources[:, :2])
    assert error == pytest.approx(0.01 / np.sqrt(3))
    assert share == pytest.approx(case.sources[:, 2].mean() / 3)


def test_the_runner_prints_a_line_for_each_seed_and_each_refusal(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["field_check", "founders-12", *arguments])
        field_check.main()
        return capsys.readouterr().out.splitlines()[1:]

    small = {"founders-12": lambda rng: field_scenarios.founders(rng, 2000, 12, 3, 200)}
    monkeypatch.setattr(field_scenarios, "STRAINS", small)
    lines = [line.split() for line in run("--seeds", "2")]
    assert [(line[1], line[3], line[4]) for line in lines] == [(n, "3/3", "0.000%") for n in "01"]
    assert all(0.3 < float(line[2]) < 3 for line in lines)
    (line,) = run("--set", "n_components=0")
    assert "refused" in line
