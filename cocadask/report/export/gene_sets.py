"""Components as GMT gene sets: on each line a name, a description and the members."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from cocadask.analysis.result import Fit, Result
from cocadask.data import Array
from cocadask.names import inert, symbol_key, symbols_in
from cocadask.readers.annotations import free_key

GeneSet = list[str]


def gene_sets(result: Result) -> dict[str, list[GeneSet]]:
    """The sets of each file. Variants have files of their own, so that no test is made twice."""
    kinds = GENE_SETS.items() if "loadings" in result else ()
    return {name: sets for name, make in kinds if (sets := list(make(result)))}


def write_gmt(sets: Iterable[GeneSet], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for name, description, *members in sets:
            if members:
                fields = name, description, *dict.fromkeys(members)
                file.write("\t".join(map(_field, fields)) + "\n")


def _whole(fits: Sequence[Fit], names: Array) -> Iterator[GeneSet]:
    for name, description, fit, i in _components(fits):
        yield [name, description, *names[fit.leading(i)]]


def _of_symbols(result: Result) -> Iterator[GeneSet]:
    if key := symbol_key(result.features):
        for name, description, *cells in _whole(result.fits, result.features.annotations[key]):
            yield [name, description, *(symbol for cell in cells for symbol in symbols_in(cell))]


def _signed(fits: Sequence[Fit], names: Array) -> Iterator[GeneSet]:
    """A program has no negative loading, so its second set is of what moves the other way."""
    for name, description, fit, i in _components(fits):
        order = fit.leading(i)
        is_up = fit["loadings"][i, order] > 0
        yield [f"{name}_UP", f"{description}: positive loadings", *names[order[is_up]]]
        side, falling = "negative loadings", order[~is_up]
        if fit.result.presentation.by_membership:
            side, falling = "negative membership", fit.ranking(i).falling
        yield [f"{name}_DN", f"{description}: {side}", *names[falling]]


def _components(fits: Sequence[Fit]) -> Iterator[tuple[str, str, Fit, int]]:
    """Tools want names without spaces or punctuation, which differ in more than case."""
    taken: set[str] = set()
    for fit in fits:
        stem = ""
        if fit.group is not None:
            stem = free_key(re.sub(r"\W+", "_", fit.group.lower()).strip("_") or "group", taken)
            taken.add(stem)
        for i, number in enumerate(fit.numbers):
            description = f"{fit.estimator} component {number}"
            if stem:
                yield f"{stem}_component_{number}", f"{description} of {fit.group}", fit, i
            else:
                yield f"component_{number}", description, fit, i


def _field(name: str) -> str:
    """GMT has no quoting, but a spreadsheet would take a leading quote for the start of some."""
    text = inert(name)
    return f"'{text}" if text.lstrip().startswith('"') else text


GENE_SETS: dict[str, Callable[[Result], Iterator[GeneSet]]] = {
    "gene_sets": lambda result: _whole(result.fits, result.features.names),
    "gene_sets_signed": lambda result: _signed(result.fits, result.features.names),
    "gene_sets_symbols": _of_symbols,
    "pearson_gene_sets": lambda result: _whole(result.comparisons, result.features.names),
}
