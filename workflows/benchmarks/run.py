"""Speed and memory, as ratios within one run. The peers need the `bench` extra.

    python -m workflows.benchmarks.run FOLDER [PART ...]

The default part, `targets`, is all of `counts`, `standard`, `conversion`, `windows` and
`first-run`. Inputs are simulated into FOLDER and kept for later runs: about 3 GB for it, 6 GB more
for `shapes`, 13 GB for `memory` and 1 GB for `cohort`.
"""

import argparse
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path

# Each is called with the folder, the rows of the standard store, and the repeats.
PARTS = {
    "targets": "targets.run",
    "counts": "counts.run",
    "standard": "targets.standard",
    "conversion": "targets.conversion",
    "windows": "targets.windows",
    "first-run": "targets.first_run",
    "radio": "radio.run",
    "peers": "peers.run",
    "step": "peers.step",
    "shapes": "scaling.shapes",
    "scaling": "scaling.scaling",
    "graph": "scaling.graph",
    "commands": "scaling.commands",
    "memory": "memory.run",
    "cohort": "memory.cohort",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default the first")
    parser.add_argument(
        "--rows", type=int, default=8_000_000, help="of the standard store; other inputs follow it"
    )
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if "first-run" in options.parts and not os.environ.get("MABS_TEST_DATA"):
        parser.error("first-run needs MABS_TEST_DATA to name the folder of public data")
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "Consolidated metadata")
    sys.path.insert(0, str(Path(__file__).parent))  # the parts import each other as scripts do
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    for name in options.parts or ["targets"]:
        print(f"\n{name}", flush=True)
        module, function = PARTS[name].split(".")
        part = getattr(import_module(module), function)
        part(options.folder.resolve(), options.rows, options.repeats)
