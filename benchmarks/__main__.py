"""Run the benchmarks and print their tables."""

import argparse
from functools import partial
from pathlib import Path

from . import accuracy, steps


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("netlib", type=Path, nargs="?", help="a folder of linear programs; without it they are skipped")
    parser.add_argument("--only", nargs="+", metavar="PART", help="run these parts alone")
    options = parser.parse_args()
    parts = [
        steps.iteration,
        steps.memory,
        steps.reduction,
        steps.startup,
        accuracy.imaging,
        accuracy.lasso,
        accuracy.accelerations,
    ]
    named = {part.__name__: part for part in parts}
    if options.netlib is not None:
        if not any(options.netlib.glob("*.npz")):
            parser.error(f"there are no .npz files in {options.netlib}")
        named["netlib"] = partial(accuracy.netlib, options.netlib)
    if unknown := set(options.only or ()) - set(named):
        parser.error(f"there is no part {min(unknown)}; the parts are {', '.join(named)}")
    for name in options.only or named:
        named[name]()


main()
