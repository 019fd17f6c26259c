import runpy
import sys
from pathlib import Path

import pytest

WORKFLOWS = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def run(capsys, monkeypatch, forking):
    """Run a file of `workflows/` as a script, in this process, and return what it printed."""

    def script(name, *args):
        monkeypatch.setattr(sys, "argv", [name, *map(str, args)])
        runpy.run_path(str(WORKFLOWS / name), run_name="__main__")
        return capsys.readouterr().out

    return script
