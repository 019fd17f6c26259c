"""Speed and memory, as ratios within one run. The peers need the `bench` extra.

    python workflows/benchmarks/run.py FOLDER [PART ...]

Stores are simulated into FOLDER and kept for later runs: about 8 GB for the default parts and
`shapes`, and 13 GB more for `memory`.
"""

import argparse
import warnings
from pathlib import Path

import memory
import peers
import scaling

PARTS = {
    "peers": peers.run,
    "step": peers.step,
    "shapes": scaling.shapes,
    "scaling": scaling.scaling,
    "graph": scaling.graph,
    "commands": scaling.commands,
    "memory": memory.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default the first two")
    parser.add_argument("--rows", type=int, default=8_000_000, help="of the standard store")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "Consolidated metadata")
    for name in options.parts or ("peers", "step"):
        print(f"\n{name}", flush=True)
        PARTS[name](options.folder.resolve(), options.rows, options.repeats)
