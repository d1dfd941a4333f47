"""What commands print: short tables of plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.analysis.cautions import marks
from cocadask.analysis.result import Fit, Result
from cocadask.errors import counted
from cocadask.kernels.paths import kernel_path
from cocadask.names import shortened, visible
from cocadask.options.resources import format_bytes
from cocadask.planning.budget import PROCESS, MemoryShortageError
from cocadask.planning.plan import Plan
from cocadask.store.ownership import Status
from cocadask.store.reader import StoreReader, dims_of, read_store

if TYPE_CHECKING:
    from cocadask.workflow.demo import Demo

_LEADING, _LEADING_GENES = 5, 8

_STATUSES = {
    "absent": "would be created",
    "outdated": "would replace an earlier result, once it is complete",
    "up to date": "is up to date, so no stage would run",
}


def table(header: Sequence[str], rows: Sequence[Sequence[object]], align: str) -> str:
    """Aligned columns. `align` has < or > for each.

    >>> print(table(["n", "name"], [[1, "a"], [10, "bc"]], "><"))
     n  name
     1  a
    10  bc
    """
    cells = [[visible(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, align, widths, strict=True)).rstrip()
        for row in cells
    )


def components(store: StoreReader) -> str:
    """Each component's share of the variance, its checks, and its leading features."""
    result = Result(store)
    figures = [f for f in result.presentation.in_terminal if f.variable in result]
    if "upper_bound" not in result:  # The objective is only of interest beside its bound.
        figures = [figure for figure in figures if figure.variable != "objective"]
    rows = [
        [
            *([] if fit.group is None else [fit.group]),
            i + 1,
            np.count_nonzero(fit["loadings"][i]),
            *(format(fit.figure(figure)[i], figure.format) for figure in figures),
            *([fit.holds(i)] if "is_coherent" in fit else []),
            _genes(fit, i, doubts[i]) if doubts else _loadings(fit, i),
        ]
        for fit in result.fits
        for doubts in [marks(fit) if result.presentation.by_membership else []]
        for i in range(fit.n_components)
    ]
    first = ["group"] if "group" in result else []
    numbers = [result.noun, "features", *(figure.heading for figure in figures)]
    numbers += ["holds"] if "is_coherent" in result else []
    align = "<" * len(first) + ">" * len(numbers) + "<"
    return table([*first, *numbers, "leading features"], rows, align)


def _loadings(fit: Fit, component: int) -> str:
    names, loadings = fit.result["feature"], fit["loadings"][component]
    leading = ", ".join(
        f"{names[i]} ({loadings[i]:+.2f})" for i in fit.leading(component)[:_LEADING]
    )
    return leading + ("" if fit["converged"][component] else "  [not converged]")


def _genes(fit: Fit, program: int, doubts: Sequence[str]) -> str:
    leading = list(dict.fromkeys(fit.result.genes[fit.leading(program)]))[:_LEADING_GENES]
    names = ", ".join(shortened(name, 24) for name in leading)
    return names + "".join(f"  [{doubt}]" for doubt in doubts)


def recommendations(store: StoreReader) -> str:
    """The sparsity that cross-validation recommends, and whether the curve supports one."""
    (fit,) = Result(store).fits
    mean, error = map(fit.at_recommended, ("held_out_variance", "held_out_error"))
    tried, rising, (noise, is_noise) = fit["candidate_sparsity"], fit["still_rising"], fit.noise()
    rows = []
    for i, k in enumerate(fit["recommended_sparsity"]):
        verdict = f"still rising at {tried[i].max()}: not an optimum" if rising[i] else "levels off"
        if is_noise[i]:
            verdict = f"no more than noise, which can give {noise:.3g}"
        rows.append([i + 1, k, f"{mean[i]:.4g} +/- {error[i]:.2g}", verdict])
    return table(["component", "sparsity", "held-out variance", "curve"], rows, ">>><")


def describe(store: StoreReader) -> dict[str, Any]:
    """A store's contents as JSON values."""
    method, provenance = {}, store.provenance
    if store.kind == "fit":
        result = Result(store)
        version = provenance.get("search_version", 1)
        method = {"method": result.method.name, "search_version": version}
        provenance = provenance | {"options": result.options}
    variables = {
        name: {
            "dims": dims_of(array),
            "shape": array.shape,
            "chunks": array.chunks,
            "dtype": "text" if array.dtype.kind in "OT" else np.dtype(array.dtype).name,
        }
        for name, array in sorted(store.arrays.items())
    }
    return {
        "kind": store.kind,
        **method,
        "format_version": store.format_version,
        "complete": True,
        "sizes": store.sizes,
        "variables": variables,
        "provenance": provenance,
    }


def contents(store: StoreReader) -> str:
    found, provenance = describe(store), store.provenance
    kind = f"{found.get('method', store.kind)} store"
    if provenance.get("simulated"):
        kind += " (simulated)"
    options = found["provenance"].get("options", {})
    facts = {
        "sizes": ", ".join(f"{dim} {length:,}" for dim, length in found["sizes"].items()),
        "made": f"{provenance['created']} by cocadask {provenance['versions']['cocadask']}",
        "search": f"version {found['search_version']}" if "method" in found else "",
        "from": ", ".join(entry["source"] for entry in provenance.get("inputs", [])),
        "options": ", ".join(f"{k}={v!s:.60}" for k, v in options.items() if v is not None),
    }
    variables = [
        [name, ", ".join(entry["dims"]), entry["dtype"]]
        for name, entry in found["variables"].items()
    ]
    parts = [
        "\n".join(
            [f"A complete {kind}, format version {store.format_version}"]
            + [f"{label + ':':9}{visible(fact)}" for label, fact in facts.items() if fact]
        ),
        table(["variable", "dimensions", "type"], variables, "<<<"),
    ]
    if store.kind == "fit":
        parts.append(components(store))
    if store.kind == "tune":
        parts.append(recommendations(store))
    return "\n\n".join(parts)


def demo(outcome: "Demo") -> str:
    options, spearman, pearson = outcome.simulation, outcome.spearman, outcome.pearson
    n_modules, size = options.planted
    rows = [
        [i + 1, *(f"{r.found[i]} of {size}" for r in (spearman, pearson))]
        + [f"{r.error[i]:.3f}" for r in (spearman, pearson)]
        for i in range(n_modules)
    ]
    header = ["module", "COCA found", "Pearson found", "COCA error", "Pearson error"]
    return "\n\n".join(
        [
            f"Simulated data: {options.n_samples:,} samples x {options.n_features:,} features with "
            f"skewed marginals and {options.contamination:.0%} outliers,\n"
            f"and {n_modules} planted modules of {size} features.",
            components(read_store(outcome.folder / "result.zarr")),
            table(header, rows, ">>>>>"),
            f"COCA found {spearman.found.sum()} of the {n_modules * size} planted features, and "
            f"Pearson {pearson.found.sum()}.\n"
            "The error is the sine of the angle between the loadings and the truth.\n"
            f"The report is {outcome.folder / 'report.html'}",
        ]
    )


def plan(expected: Plan[Any], status: Status) -> str:
    """What `--dry-run` prints."""
    shape, budget = expected.problem.source, expected.budget
    rows = [
        [s.name, f"{s.tasks:,}", format_bytes(s.task_bytes), format_bytes(s.disk_bytes)]
        for s in expected.stages
    ]
    where = counted(budget.processes, "worker") if budget.processes else "this process"
    client = budget.reserved + budget.libraries
    sharing = "in all" if budget.shared else "for each worker"
    if isinstance(expected.refusal, MemoryShortageError):
        sharing += " (the least that would do)"
    lines = [
        f"Input: {counted(shape.n_samples, 'sample')} x {counted(shape.n_features, 'feature')}, "
        f"of which at most {expected.problem.size:,} are {expected.use}",
        f"Memory: {format_bytes(budget.memory)} {sharing}, of which {format_bytes(PROCESS)} for "
        f"each process and {format_bytes(client)} for the client's own work",
        f"Tasks: {budget.slots} at a time in {where}, each within {format_bytes(budget.task)}",
        f"Kernels: {kernel_path()}",
        f"Disk: at most {format_bytes(expected.disk_bytes)}",
        *([f"Operator: {expected.operator}"] if expected.operator else []),
        f"Output: {_STATUSES[status]}",
        "",
        table(["stage", "tasks", "memory a task", "disk"], rows, "<>>>"),
    ]
    return "\n".join(lines)
