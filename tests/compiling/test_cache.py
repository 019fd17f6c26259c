import os
import re
import tempfile
from pathlib import Path

import grimp
import pytest
from numba import config

from mabs_dask.compiling import folders, sources
from tests.cluster.helpers import require_namespaces


def test_a_change_to_anything_compiled_in_runs_the_new_code(install):
    assert install.ask() == "3 compiled"
    install.edit("unrelated.py", "1", "2")
    assert install.ask() == "3 loaded"
    install.edit("kernels/inner/called.py", "+ 0", "+ 1")
    assert install.ask() == "4 compiled"
    install.edit("model/constants.py", "1", "2")
    assert install.ask() == "7 compiled"
    # No kernel imports this module: the record is only an argument.
    install.edit("model/records.py", "first: int\n    second", "second: int\n    first")
    assert install.ask() == "11 compiled"


def test_an_overload_counts_though_no_kernel_imports_it(install):
    (install.package / "model/extension.py").write_text(
        "from numba.extending import overload\n"
        "from mabs_dask.kernels.inner.called import scaled\n"
        "overload(scaled)(lambda x: lambda x: 10 * x)"
    )
    install.edit("kernels/inner/called.py", "@compiled", "")
    assert install.ask("import mabs_dask.model.extension") == "30 compiled"
    install.edit("model/extension.py", "10", "20")
    assert install.ask("import mabs_dask.model.extension") == "60 compiled"


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new(install):
    upgrade = f"open({str(install.package / 'model/constants.py')!r}, 'w').write('SCALE = 10')"
    assert install.ask(upgrade) == "3 compiled"
    assert install.ask() == "30 compiled"


def test_each_kind_of_cpu_keeps_its_own_code_in_one_install(install):
    older = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [install.ask(), install.ask(**older)] == ["3 compiled"] * 2
    assert [install.ask(), install.ask(**older)] == ["3 loaded"] * 2


@pytest.mark.slow
def test_a_read_only_install_runs_without_a_home_or_any_folder_to_write(install):
    require_namespaces()

    def read_only(*names):
        script = "".join(f"mount --bind -o ro {name} {name} && " for name in names)
        return ["unshare", "--mount", "sh", "-c", f'{script} exec "$@"', "sh"]

    container = read_only("site", "home")
    assert install.ask(prefix=container) == "3 compiled"
    assert {path.parts[-3] for path in install.root.rglob("*.code")} == {"tmp"}
    assert install.ask(prefix=container) == "3 loaded"

    bare = {
        "prefix": read_only("site", "home", "tmp"),
        "meanwhile": "import os, tempfile; tempfile.tempdir = os.environ['TMPDIR']",
    }
    install.edit("model/constants.py", "1", "2")
    assert install.ask(**bare) == "6 compiled"
    # What was compiled while an image was built serves all who run it.
    assert [install.ask(), install.ask(**bare)] == ["6 compiled", "6 loaded"]


def test_the_sources_are_those_that_an_import_graph_finds():
    graph = grimp.build_graph("mabs_dask", cache_dir=None)
    users = graph.find_downstream_modules("mabs_dask.compiling")
    assert len(users) > 10
    for module in users:
        assert graph.find_upstream_modules(module) | {module} <= set(sources.reached_from(module))


def test_nothing_uses_numbas_own_cache():
    own = re.compile(r"\bcache=True")
    assert [x.name for x in sources.PACKAGE.rglob("*.py") if own.search(x.read_text())] == []


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The cache's folders in their order. A file in the way stops even root from writing."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(folders, "PACKAGE", tmp_path / "package")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return [tmp_path / name for name in ("chosen", "package", "home", f"mabs-dask-{os.getuid()}")]


@pytest.mark.parametrize("blocked", range(5))
def test_the_first_folder_that_can_be_written_is_used(places, tmp_path, blocked):
    for place in places[:blocked]:
        place.touch()
    folders.save("entry", b"code")
    used = [tmp_path / path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.code")]
    assert used == places[blocked : blocked + 1]
    assert folders.load("entry") == (b"code" if used else None)


def test_a_temporary_folder_that_others_can_write_is_not_trusted(places):
    for place in places[:-1]:
        place.touch()
    folders.save("entry", b"code")
    places[-1].chmod(0o777)
    assert folders.load("entry") is None
    folders.save("another", b"code")
    assert os.listdir(places[-1]) == ["entry.code"]


def test_a_damaged_entry_is_not_loaded_and_is_replaced(places):
    folders.save("entry", b"code")
    (path,) = places[0].rglob("*.code")
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    assert folders.load("entry") is None
    folders.save("entry", b"code")
    assert folders.load("entry") == b"code"


def test_what_was_used_longest_ago_is_pruned(places, monkeypatch):
    folder = Path(places[0], "mabs-dask")
    for age, name in enumerate("abcd"):
        folders.save(name, bytes(1000))
        os.utime(folder / f"{name}.code", (100 - age, 100 - age))
    (folder / "notes.txt").touch()
    folders.load("d")
    monkeypatch.setattr(folders, "MAX_BYTES", 2500)
    folders._prune_once.cache_clear()
    folders.save("e", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "d", "e", "notes"]
