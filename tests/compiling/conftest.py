"""A copy of the package's compiling machinery, around a few small kernels that tests can edit."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import mabs_dask

FILES = {
    "__init__.py": "",
    "unrelated.py": "VALUE = 1",
    "model/__init__.py": "",
    "model/constants.py": "SCALE = 1",
    "model/records.py": """
from typing import NamedTuple

class Pair(NamedTuple):
    first: int
    second: int
""",
    "kernels/__init__.py": "",
    "kernels/inner/__init__.py": "",
    "kernels/inner/called.py": """
from mabs_dask.model import (  # (a comment)
    constants,
)
from mabs_dask.model.compiled import compiled

@compiled
def scaled(x):
    return constants.SCALE * x + 0
""",
    "kernels/caller.py": """
from mabs_dask.kernels.inner.called import scaled
from mabs_dask.model.compiled import compiled

@compiled
def answer(pair):
    return scaled(pair.first)
""",
}
ASK = """
{first}
from mabs_dask.kernels.caller import answer
from mabs_dask.model.records import Pair
{meanwhile}
print(answer(Pair(3, 5)), "loaded" if answer.stats.cache_hits else "compiled")
"""


@dataclass
class Install:
    root: Path

    @property
    def package(self):
        return self.root / "site/mabs_dask"

    def edit(self, name, old, new):
        path = self.package / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def ask(self, meanwhile="", prefix=(), first="", said="", **variables):
        """What a new process answers, and whether it compiled or loaded the code."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
        places = {"HOME": "home", "TMPDIR": "tmp", "PYTHONPATH": "site"}
        done = subprocess.run(
            [*prefix, sys.executable, "-B", "-c", ASK.format(first=first, meanwhile=meanwhile)],
            env=kept | {key: str(self.root / name) for key, name in places.items()} | variables,
            cwd=self.root,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert re.fullmatch(said, done.stderr)
        return done.stdout.strip()


@pytest.fixture
def install(tmp_path):
    made, real = Install(tmp_path), Path(mabs_dask.__file__).parent
    for name, text in FILES.items():
        (made.package / name).parent.mkdir(parents=True, exist_ok=True)
        (made.package / name).write_text(text)
    shutil.copytree(real / "compiling", made.package / "compiling")
    shutil.copy(real / "model/compiled.py", made.package / "model")
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    return made
