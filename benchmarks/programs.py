"""Gene programs: what they recover, and what they cost."""

import json
import os
from typing import Any

from benchmarks.measure import Bench, cocadask, module, run, verdict
from benchmarks.reference_job import MODEL, data


def _measured(name: str, script: str = "recovery") -> Any:
    found = json.loads(run(module(script, name)).output)
    print(f"  {name}: {found}", flush=True)
    return found


def _has_real_data() -> bool:
    if not (folder := os.environ.get("COCADASK_TEST_DATA")):
        print("  The real data are left out, since COCADASK_TEST_DATA does not name their folder.")
    return bool(folder)


def recovery(bench: Bench) -> None:
    """what `programs` finds with one setting, beside FastICA"""
    for between, (f1, n_false) in _measured("planted").items():
        verdict(f"least F1, with two factors at r = {between}", f1, at_least=0.9)
        verdict("most false programs", n_false, at_most=1)
    verdict(
        "least of 20 runs on noise without a program", min(_measured("noise").values()), at_least=18
    )
    cells = _measured("many_cells")
    verdict("planted programs among 300,000 cells", cells["found"], at_least=5)
    verdict("false ones", cells["false"], at_most=0)
    if not _has_real_data():
        return
    counts = _measured("regulons")
    for case, least in (("30", 29), ("90", 70), ("outliers", 27)):
        verdict(f"regulons, {case}", sum(counts[f"cocadask {case}"]), at_least=least)
        verdict("FastICA's", sum(counts[f"FastICA {case}"]))
    verdict("brain programs on their own", len(_measured("brain")), at_least=6)
    for name, least in (("blood", 6), ("interferon", 12)):
        n_types = sum(auc >= 0.9 for auc in _measured(name).values())
        verdict(f"cell types in {name}", n_types, at_least=least)
    called = _measured("technical")
    verdict(
        "artefacts called technical",
        (1 in called["bladder"]) + (9 in called["nakayama"]),
        at_least=2,
    )
    verdict(
        "sound programs so called",
        sum(len(called[n]) for n in ("brain", "blood", "simulated")),
        at_most=0,
    )
    verdict("AUC of --stability", _measured("foretelling", "replication")["both"], at_least=0.8)


def replication(bench: Bench) -> None:
    """how well programs of --within hold in other studies"""
    small = _measured("many_small", "replication")
    verdict("least F1 in 300 small studies", small["least F1"], at_least=0.95)
    verdict("of 10 runs on noise without a program", small["clean runs"], at_least=9)
    if not _has_real_data():
        return
    verdict("programs that hold", sum(_measured("left_out", "replication").values()), at_least=70)
    whole = _measured("whole", "replication")
    verdict("share of a score that the study explains", whole["share of the study"], at_most=0.05)
    verdict("known programs on their own", len(whole["on their own"]), at_least=7)
    verdict("programs of one study without a caution", whole["without a caution"], at_most=0)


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


def validation(bench: Bench) -> None:
    """whether `validate` tells what holds in other data, and its time beside a fit"""
    verdict("verdicts right of 20, at worst", min(_measured("broken", "holding")), at_least=19)
    if os.environ.get("COCADASK_TEST_DATA"):
        verdict("rank correlation with WGCNA's z", _measured("liver", "holding"), at_least=0.8)
        for case, share in _measured("random", "holding").items():
            verdict(f"share of random sets that hold, {case}", share, at_most=0.05)
        holds = list(_measured("cell_types", "holding").values())
        verdict("share of the cell types' programs that hold", sum(holds) / len(holds), at_least=1)
    else:
        print("  The real data are left out, since COCADASK_TEST_DATA does not name their folder.")
    array, result = bench.plain(data(bench)), bench.output("programs.zarr")
    run(cocadask("programs", array, *result, "--components", 30))
    commands = {
        "cocadask validate, 30 programs": cocadask("validate", result[1], array),
        "cocadask fit, five components": cocadask("fit", array, *bench.output(), *MODEL),
    }
    ours, fit = bench.compare(commands).values()
    verdict("time in fits", ours.seconds / fit.seconds, at_most=1)


SUITES = [recovery, replication, programs, validation]
