"""The commands, without what only POSIX has. No Windows machine runs this; it stands in for one."""

import os
import subprocess
import sys
from pathlib import Path

# The libraries are loaded first and keep their own branches, as they have others for Windows.
# Where Windows is stricter than POSIX about renaming and deleting, so is this.
WINDOWS = """
import builtins, ctypes, errno, os, signal, sys, types, warnings
import dask.array, filelock, matplotlib.figure, numba, psutil, xarray, zarr

def ours(depth=2):
    return sys._getframe(depth).f_globals.get("__name__", "").startswith("mabs_dask")

def without(module, names, **changed):
    kept = {name: value for name, value in vars(module).items() if name not in names.split()}
    return types.SimpleNamespace(**kept | changed)

STAND_INS = {
    "os": without(
        os,
        "O_NOFOLLOW O_DIRECTORY O_NONBLOCK chown fchmod fork getegid geteuid getgid getpgid getuid "
        "killpg mkfifo nice pread sched_getaffinity setsid statvfs sysconf uname",
        name="nt",
    ),
    "signal": without(signal, "SIGALRM SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 pthread_sigmask"),
    "ctypes": without(ctypes, "CDLL"),
    "sys": type("sys", (), {"platform": "win32", "__getattr__": lambda _, x: getattr(sys, x)})(),
}
real_import = builtins.__import__

def hiding_import(name, *arguments, **keywords):
    if ours() and name in ("fcntl", "grp", "posix", "pty", "pwd", "resource", "termios"):
        raise ModuleNotFoundError(name)
    if ours() and name in STAND_INS:
        return STAND_INS[name]
    return real_import(name, *arguments, **keywords)

def is_open(path):
    inside = os.path.join(os.path.realpath(path), "")
    return any((file.path + os.sep).startswith(inside) for file in psutil.Process().open_files())

def strict(event, arguments):
    if event == "os.rename" and os.path.isdir(arguments[0]):
        if os.path.exists(arguments[1]):
            raise FileExistsError(errno.EEXIST, "exists", arguments[1])
        if is_open(arguments[0]):
            raise PermissionError(errno.EACCES, "in use", arguments[0])
    if event == "os.remove" and str(arguments[0]).endswith(".lock") and is_open(arguments[0]):
        raise PermissionError(errno.EACCES, "in use", arguments[0])

builtins.__import__ = hiding_import
sys.addaudithook(strict)
warnings.filterwarnings("error", ".*no file locks")

import importlib, pkgutil
import mabs_dask as mabs
from mabs_dask.cli import main

for module in pkgutil.walk_packages(mabs.__path__, "mabs_dask."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)

fit = "fit y.zarr -o out.zarr --alphabet binary -m 2 --overwrite".split()
assert main("simulate -o y.zarr -n 500 -M 4 -m 2".split()) == 0
assert main("convert y.zarr -o copy.zarr".split()) == 0
os.mkdir("out.zarr")
assert main(fit) == 0

def intrude_then_stop(stage, done, total):
    if stage == "write":
        assert main(fit) == 2
        raise KeyboardInterrupt

settings = {"alphabet": "binary", "n_components": 2, "output": "out.zarr", "overwrite": True}
earlier = mabs.open_result("out.zarr").load()
try:
    mabs.fit("y.zarr", progress=intrude_then_stop, **settings)
except KeyboardInterrupt:
    pass
stages = set()
again = mabs.fit("y.zarr", resume=True, progress=lambda stage, *_: stages.add(stage), **settings)
assert stages == {"label", "write"}, stages
assert again.load().equals(earlier)
assert main("predict out.zarr copy.zarr -o new.zarr".split()) == 0
assert main("export out.zarr --weights weights.csv".split()) == 0
"""


def test_the_commands_run_lock_and_resume(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        [sys.executable, "-c", WINDOWS], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"another run is writing" in done.stderr
    expected = ["copy.zarr", "new.zarr", "out.zarr", "weights.csv", "y.zarr"]
    assert sorted(os.listdir(tmp_path)) == expected
