"""Run the benchmarks and print their tables in Markdown."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import accuracy, designs, fitting, large, measuring, programs, repeated, steps, sweeps, varying


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="the tables to print; by default the usual ones")
    parser.add_argument(
        "--programs", nargs="+", type=Path, default=[], metavar="FOLDER", help="folders of .npz programs"
    )
    parser.add_argument(
        "--recount", action="store_true", help="count PyProximal's steps on the images anew, which is slow"
    )
    parser.add_argument("--small", action="store_true", help="use tiny sizes, only to see that everything runs")
    options = parser.parse_args()
    measuring.settings.is_small = options.small
    files = [path for folder in options.programs for path in sorted(folder.glob("*.npz"))]
    usual: dict[str, Callable[[], None]] = {
        "startup": steps.startup,
        "iteration": steps.iteration,
        "fusion": steps.fusion,
        "varying": varying.cost,
        "memory": steps.memory,
        "reduction": steps.reduction,
        "imaging": partial(accuracy.imaging, options.recount),
        "fista": accuracy.fista,
        "lasso": fitting.lasso,
        "prepared": repeated.prepared,
        "programs": partial(programs.solved, files),
        "sweeps": sweeps.cliffs,
        "design": designs.times,
    }
    # These are slow, and mostly count steps, which do not change from one machine to the next.
    named = usual | {
        "converged": accuracy.converged,
        "accelerations": accuracy.accelerations,
        "large": large.large,
        "accelerated": varying.counts,
    }
    if unknown := set(options.tables) - set(named):
        parser.error(f"there is no table {min(unknown)}; the tables are {', '.join(named)}")
    if (options.programs or "programs" in options.tables) and not files:
        parser.error("the table of programs needs --programs, with a folder that holds .npz files")
    for name in options.tables or [name for name in usual if files or name != "programs"]:
        named[name]()


main()
