"""How strongly the scores of components follow the annotations of samples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, label_texts

# Strict, since a table holds many tests.
LEVEL = 0.01

# More categories than this, for each sample, name the samples and not kinds of them.
_MOST_LEVELS = 2 / 3
# Whole numbers are codes of categories, such as batches, if there are at most this many.
_MOST_CODE_LEVELS = 1 / 2
# But more whole numbers than this, under such a name, are a measurement.
_MOST_STEPS = 12
_MEASURE = re.compile(r"(?<![a-z])(age|time|days|months|years|counts?|genes)(?![a-z])", re.I)
_IDENTIFIER = re.compile(r"(.*[_.])?id", re.IGNORECASE)
# Annotations whose names suggest how samples were processed, and not what they are.
_TECHNICAL = re.compile(
    r"batch|flowcell|(?<![a-z])(plate|run|lane|chip|slide|scan|date|lab|cent(er|re)"
    r"|study|series|gse|data_?set|platform)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Association:
    """One annotation against every component."""

    annotation: str
    n_samples: int  # Those that have a value.
    n_levels: int  # Categories, or 0 for a measurement.
    share: Floats  # Adjusted R-squared: 0 on average by chance, and so sometimes negative.
    f: Floats
    df: tuple[int, int]

    @cached_property
    def p_value(self) -> Floats:
        """Of the F test."""
        from scipy.special import fdtrc  # Which a fit should not have to wait for.

        return np.asarray(fdtrc(*self.df, self.f))

    @property
    def is_clear(self) -> Mask:
        return self.p_value < LEVEL


def is_technical(annotation: str) -> bool:
    return bool(_TECHNICAL.search(annotation))


def associations(
    scores: Floats, annotations: Mapping[str, Array], strata: Indices | None = None
) -> list[Association]:
    """The strongest first, and without identifiers and constants."""
    found = [associate(key, values, scores, strata) for key, values in annotations.items()]
    return sorted(
        (entry for entry in found if entry),
        key=lambda entry: (-(entry.share * entry.is_clear).max(), -entry.share.max()),
    )


def associate(
    key: str, values: Array, scores: Floats, strata: Indices | None = None, is_trend: bool = False
) -> Association | None:
    """Regress samples x components scores on an annotation's categories, or else on its ranks.

    With `strata`, such as studies, only differences within them count. A category then has a mean
    in each, since studies seldom mean just the same by it.
    """
    is_number = values.dtype.kind in "iuf"
    values = values if is_number else label_texts(values)
    is_known = ~np.isnan(values) if is_number else values != ""
    levels, codes = np.unique(values[is_known], return_inverse=True)
    n = len(codes)
    # In a small group even batch numbers seldom repeat, but they still have no order.
    are_codes = len(levels) <= _MOST_CODE_LEVELS * n or is_technical(key)
    is_trend |= len(levels) > _MOST_STEPS and bool(_MEASURE.search(key))
    is_category = not is_number or (_are_whole(levels) and are_codes and not is_trend)
    if len(levels) < 2 or n < 4 or _is_identifier(key, levels, n, is_category):
        return None
    strata = np.zeros(n, np.intp) if strata is None else strata[is_known]
    _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    _, cells, counts = np.unique(
        strata * len(levels) + codes, return_inverse=True, return_counts=True
    )
    df, total_df = len(counts) - len(sizes) if is_category else 1, n - len(sizes)
    if len(counts) == len(sizes) or df >= total_df:
        return None

    scores = scores[is_known]
    means = (_sums(scores, strata) / sizes).T[strata] if len(sizes) > 1 else scores.mean(axis=0)
    centred = scores - means
    if is_category:
        explained = (_sums(centred, cells) ** 2 / counts).sum(axis=1)
    else:
        ranks = (np.cumsum(counts) - counts / 2)[cells] - (np.cumsum(sizes) - sizes / 2)[strata]
        ranks /= sizes[strata]  # Mid-ranks within the strata, centred, and on one scale.
        explained = (ranks @ centred) ** 2 / (ranks @ ranks)

    total, residual_df = (centred**2).sum(axis=0), total_df - df
    varies = total > 1e-24 * (scores**2).sum(axis=0)
    r_squared = np.divide(explained, total, out=np.zeros_like(total), where=varies)
    rest = np.maximum(1 - r_squared, np.finfo(float).eps)
    share = np.where(varies, 1 - rest * total_df / residual_df, 0.0)
    f = r_squared / rest * residual_df / df
    return Association(key, n, len(levels) if is_category else 0, share, f, (df, residual_df))


def _sums(scores: Floats, codes: Indices) -> Floats:
    """Components x categories."""
    return np.array([np.bincount(codes, column) for column in scores.T])


def _is_identifier(key: str, levels: Array, n: int, is_category: bool) -> bool:
    if len(levels) <= _MOST_LEVELS * n:
        return False
    if is_category:
        return True
    # Other whole numbers that seldom repeat, such as library sizes, are measurements.
    is_serial = _are_whole(levels) and float(levels[-1]) - float(levels[0]) == n - 1
    return is_serial or bool(_IDENTIFIER.fullmatch(key))


def _are_whole(numbers: Array) -> bool:
    return bool((numbers == np.round(numbers)).all())
