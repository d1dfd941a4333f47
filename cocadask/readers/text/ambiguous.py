"""Say so where a column or row could be a measurement as well as an annotation."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice, pairwise, takewhile

from cocadask.errors import listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.text.column_names import is_annotation, may_be_a_name
from cocadask.readers.text.header import Table
from cocadask.readers.text.measures import is_remark, measure_words, splits
from cocadask.readers.text.numbers import MISSING, is_fraction, is_word, parse_cell
from cocadask.readers.text.profile import Column, differ_in_kind, evenly_spaced, gap, profiles

# So many rows make it unlikely that a column of measurements has only whole numbers by chance.
_TELLING_ROWS = 20
_MANY_WORDS = 10
_STATISTIC = re.compile(
    r"(?<![a-z])(mean|average|log2?[ ._]?(fc|fold)|fold[ ._]?change|[pq][ ._-]?val(ue)?|padj|fdr)"
    r"(?![a-z])",
    re.I,
)
_UNMEASURED = re.compile(
    r"filtered|missing|undetermined|n[./]?[adq]\.?|not (detected|found)|(<|b|below) ?l?lo[dq]", re.I
)
_ANNOTATIONS = Reading.named("annotation_columns")


def with_lookalikes(
    table: Table,
    columns: Sequence[Column],
    known: Sequence[int],
    values: list[int],
    samples_in: str,
) -> list[int]:
    """Take back the `known` annotations that are a sample `Pos` or a gene `run` among the rest."""
    suspects = [i for i in known if may_be_a_name(table.headings[i], samples_in)]
    if not suspects or not (usual := profiles([columns[i] for i in values], most=40)):
        return values
    alike = [
        i
        for i in suspects
        if (own := profiles([columns[i]]))
        and not differ_in_kind(own, usual)
        and gap(own, usual) < 0.7
    ]
    if outside := [i for i in alike if not values[0] < i < values[-1]]:
        warn(
            f"{table.name}: {listing(table.headings[i] for i in outside)} were read as annotations "
            "for their headings, but their numbers look like the values. If they are values, give "
            f"{Reading.named('value_columns')} '*'; if not, name them with {_ANNOTATIONS}."
        )
    return sorted({*values, *alike}.difference(outside))


def check_all_chosen(table: Table, known: Sequence[int], samples_in: str) -> None:
    """'*' takes every numeric column, and so also `known` annotations such as `Length`."""
    headings = [table.headings[i] for i in known]
    if taken := [heading for heading in headings if not may_be_a_name(heading, samples_in)]:
        warn(
            f"{table.name}: '*' also matches {listing(taken)}, which were read as values. If they "
            f"are annotations, name them with {_ANNOTATIONS}."
        )


def check_text_columns(
    table: Table, texts: Mapping[int, Column], values: Sequence[int], samples_in: str
) -> None:
    """Point out annotations that, seen whole, hold only numbers and words for missing ones."""
    worded, bare = {}, []
    for position, column in texts.items():
        if is_annotation(table.headings[position], samples_in):
            continue
        cells = set(column) - MISSING
        words = list(islice(filter(is_word, cells), _MANY_WORDS))
        n_numbers = len(cells) - len(words) if len(words) < _MANY_WORDS else 0
        has_numbers = n_numbers > (2 if len(words) < 3 else 100)
        if words and (has_numbers or all(map(_UNMEASURED.fullmatch, words))):
            worded[table.headings[position]] = min(words)
        elif has_numbers and _is_like_values(table, column, values):
            bare.append(position)
    if worded:
        warn(
            f"{table.name}: {listing(worded)} were read as annotations, as they mostly hold "
            f"{listing(dict.fromkeys(worded.values()))}. If that marks missing values, write NA "
            f"instead; if not, name these columns with {_ANNOTATIONS}."
        )
    for position in bare:
        fault, remedy = "its first rows are empty", f"give {Reading.named('value_columns')} '*'"
        if table.typed and position in table.typed.texts:
            fault, remedy = "it is stored as text", "store it as numbers"
        warn(
            f"{table.name}: {table.headings[position]!r} holds numbers, but was read as an "
            f"annotation, as {fault}. If it holds values, {remedy}; if not, name it with "
            f"{_ANNOTATIONS}."
        )


def _is_like_values(table: Table, column: Column, values: Sequence[int]) -> bool:
    """Identifiers and codes are mostly of another kind or size."""
    cells = [cell for cell in column if cell not in MISSING]
    if any(re.match(r"0\d", cell) or parse_cell(cell, "," in cell) is None for cell in cells[:300]):
        return False
    rows = list(map(table.cells, table.head[:300]))
    own = profiles([cells])
    usual = profiles([[row[i] for row in rows] for i in evenly_spaced(values, 12)])
    return not (own and usual) or (not differ_in_kind(own, usual) and gap(own, usual) < 2)


def without_set_apart(
    table: Table, columns: Sequence[Column], values: list[int], samples_in: str
) -> list[int]:
    """Leave out the numeric columns that stand apart from the rest, and say so."""
    if not values or _has_calls(table, values):
        return values
    runs, between = [[values[0]]], []
    for left, right in pairwise(values):
        if parting := [table.headings[i] for i in range(left + 1, right) if _parts(table, i)]:
            between += parting
            runs.append([])
        runs[-1].append(right)
    kept = max(runs, key=len)
    if 3 * len(kept) <= 2 * len(values):
        kept = values
        warn(
            f"{table.name}: {listing(between)} stand among the values, and were read as "
            f"annotations. If numeric columns are annotations too, name them with {_ANNOTATIONS}."
        )
    if samples_in == "columns":
        kept = _without_odd_ends(table, columns, _without_codes(columns, kept))
        _check_kept(table, columns, kept)
    if apart := sorted(set(values).difference(kept)):
        warn(
            f"{table.name}: the numeric columns {listing(table.headings[i] for i in apart)} stand "
            "apart from the values or differ in kind, and were read as annotations. If that is "
            f"wrong, name the real annotations with {_ANNOTATIONS}, or the values with "
            f"{Reading.named('value_columns')}."
        )
    return kept


def _parts(table: Table, column: int) -> bool:
    """Whether an annotation casts doubt on its neighbours. One that is marked as such does not."""
    return bool(table.headings[column]) and "metadata_" not in table.headings[column].lower()


def _has_calls(table: Table, values: list[int]) -> bool:
    """Whether each of several columns is followed by a remark on it, such as its call."""
    following = table.headings[values[0] + 1 :: 2][: len(values)]
    return (
        len(following) == len(values) > 2
        and values == list(range(values[0], values[-1] + 1, 2))
        and all(measure_words(heading) and is_remark(heading) for heading in following)
    )


def _without_codes(columns: Sequence[Column], values: list[int]) -> list[int]:
    """Drop a few columns of whole numbers at either end, if all others are mostly fractions."""

    def is_whole(position: int) -> bool:
        cells = [cell for cell in columns[position] if cell not in MISSING]
        return len(cells) >= _TELLING_ROWS and all(map(str.isdigit, cells)) and len(set(cells)) > 3

    few = len(values) // 2
    first = len(list(takewhile(is_whole, values[:few])))
    last = len(list(takewhile(is_whole, values[: -few - 1 : -1])))
    rest = values[first : len(values) - last]
    if not 0 < first + last < len(rest):
        return values
    is_mixed = all(2 * sum(map(is_fraction, columns[i])) > len(columns[i]) for i in rest)
    return rest if is_mixed else values


def _without_odd_ends(table: Table, columns: Sequence[Column], values: list[int]) -> list[int]:
    """Look at the columns at either end that lack the prefix or suffix of the middle ones."""
    headings = table.headings
    if len(values) < 4:
        return values
    tried = evenly_spaced(values, 40)
    counts = Counter(pattern for i in tried for _, pattern in splits(headings[i]) if pattern != "*")
    shared = [pattern for pattern, count in counts.items() if 2 * count > len(tried)]
    if not shared:
        return values
    pattern = max(shared, key=lambda pattern: (counts[pattern], len(pattern)))
    prefix, _, suffix = pattern.partition("*")
    alike = [i for i in values if headings[i].startswith(prefix) and headings[i].endswith(suffix)]
    if not alike or not (outside := [i for i in values if not alike[0] <= i <= alike[-1]]):
        return values
    usual = profiles([columns[i] for i in alike])
    odd = [
        i
        for i in outside[:100]
        if (own := profiles([columns[i]]))
        and usual
        and (differ_in_kind(own, usual) or gap(own, usual) > 2)
    ]
    is_measure = any(len(word) > 3 for word in measure_words(pattern))
    if odd and is_measure:
        return [i for i in values if alike[0] <= i <= alike[-1]]
    if odd := outside if is_measure else odd:
        warn(
            f"{table.name}: {listing(headings[i] for i in odd)} were read as samples, but differ "
            f"from the columns {pattern!r} in their headings or numbers. Name any annotations "
            f"with {_ANNOTATIONS}, or give {Reading.named('value_columns')} '*' if there are none."
        )
    return values


def _check_kept(table: Table, columns: Sequence[Column], values: list[int]) -> None:
    """Point out statistics among the samples, and columns of another kind at regular steps."""
    odd = [i for i in values if _STATISTIC.search(table.headings[i])]
    odd = odd if len(odd) < len(values) else []
    for period in (2, 3):
        if not odd and len(values) >= 3 * period and len(values) % period == 0:
            first, last = values[::period], values[period - 1 :: period]
            if differ_in_kind(*(profiles([columns[i] for i in some], 4) for some in (first, last))):
                odd = last
    if odd:
        warn(
            f"{table.name}: {listing(table.headings[i] for i in odd)} were read as samples, but "
            f"look like statistics or another measure. Name any annotations with {_ANNOTATIONS}, "
            f"or the samples with {Reading.named('value_columns')}, where '*' means all."
        )


def check_first_rows(name: str, rows: Sequence[tuple[str, Column]]) -> None:
    """Warn of numeric labels, such as doses, at the top of `rows`, which are names with values."""

    def is_code(cells: Column) -> bool:
        return 1 < len(set(cells)) <= len(cells) // 2 and all(map(str.isdigit, cells))

    labels = list(takewhile(lambda row: is_annotation(row[0], "rows"), rows))
    if not labels and len(rows) > _TELLING_ROWS and len(rows[0][1]) >= 6:
        codes = list(takewhile(lambda row: is_code(row[1]), rows[:3]))
        if all(any(map(is_fraction, cells)) for _, cells in rows[len(codes) :]):
            labels = codes
    if 0 < len(labels) < len(rows):
        warn(
            f"{name}: the rows {listing(key for key, _ in labels)} below the header look like "
            "labels of the samples, but were read as features. If they are labels, name them with "
            f"{Reading.named('annotation_rows')}."
        )
