"""Run benchmarks, with nothing else running on the machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import atlas, clusters, large_jobs, programs, reference_job
from benchmarks.measure import Bench

_MODULES = reference_job, large_jobs, programs, atlas, clusters
SUITES = {suite.__name__: suite for module in _MODULES for suite in module.SUITES}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
parser.add_argument("--repeats", type=int, default=5, help="runs of each command, at most")
parser.add_argument("--data", type=Path, help="a folder in which to keep the simulated inputs")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"there is no suite {', '.join(sorted(unknown))}")

with tempfile.TemporaryDirectory() as temporary:
    bench = Bench(arguments.data or Path(temporary), arguments.repeats)
    for name in arguments.suites or SUITES:
        print(f"\n{name}: {SUITES[name].__doc__}", flush=True)
        SUITES[name](bench)
