"""Gene programs: what they recover, and what they cost."""

import json
import os
from typing import Any

from benchmarks.measure import Bench, cocadask, module, run, verdict
from benchmarks.reference_job import MODEL, data


def _measured(name: str) -> Any:
    found = json.loads(run(module("recovery", name)).output)
    print(f"  {name}: {found}", flush=True)
    return found


def recovery(bench: Bench) -> None:
    """what `programs` finds with one setting, beside FastICA"""
    for between, (f1, n_false) in _measured("planted").items():
        verdict(f"least F1, with two factors at r = {between}", f1, at_least=0.9)
        verdict("most false programs", n_false, at_most=1)
    verdict(
        "least of 20 runs on noise without a program", min(_measured("noise").values()), at_least=18
    )
    if not os.environ.get("COCADASK_TEST_DATA"):
        print("  The real data are left out, since COCADASK_TEST_DATA does not name their folder.")
        return
    counts = _measured("regulons")
    for case, least in (("30", 27), ("90", 64), ("outliers", 24)):
        verdict(f"regulons, {case}", sum(counts[f"cocadask {case}"]), at_least=least)
        verdict("FastICA's", sum(counts[f"FastICA {case}"]))
    verdict("brain programs on their own", len(_measured("brain")), at_least=6)
    verdict("blood cell types", sum(auc >= 0.9 for auc in _measured("blood").values()), at_least=5)


def programs(bench: Bench) -> None:
    """30 programs at 13,182 x 2,000 beside a fit and FastICA"""
    array, thirty = bench.plain(data(bench)), (*bench.output(), "--components", 30)
    commands = {
        "cocadask programs": cocadask("programs", array, *thirty),
        "cocadask fit, five components": cocadask("fit", array, *bench.output(), *MODEL),
        "FastICA, 30 components": module("peers.fastica", array),
    }
    ours, fit, ica = bench.compare(commands, repeats=3).values()
    verdict("time in fits", ours.seconds / fit.seconds, at_most=3)
    verdict("time ratio to FastICA", ours.seconds / ica.seconds, at_most=1)


SUITES = [recovery, programs]
