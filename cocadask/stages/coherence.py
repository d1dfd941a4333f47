"""The mean correlation of a component's features in each study, signed as their loadings are.

For k features of unit length in a study, it is (|their sum|^2 - k) / (k (k - 1)). So one running
sum for each component is enough, and no correlation is formed.
"""

from functools import partial
from math import ceil

import numpy as np

from cocadask.data import Floats, Indices, Matrix
from cocadask.kernels.strata import Strata
from cocadask.planning import sizes
from cocadask.planning.costs import Cost, StageCost
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.encode import Codes

_VALUES = (
    sizes.SCORE_VALUES // 2
)  # Of the sums of a task, and of the codes that it reads at a time.


def coherence_cost(n_samples: int, n_components: int, n_studies: int) -> Cost:
    tasks, size = ceil(n_components / _at_a_time(n_samples)), 16 * n_components * n_studies
    stage = StageCost("coherence", tasks, 64 * max(_VALUES, n_samples), size)
    return Cost(lambda _: [stage], stage.task_bytes, kept=size)


def measure_coherence(job: Job, codes: Codes, loadings: Floats) -> tuple[Floats, Floats]:
    """Studies x components: the coherence, or NaN; and how many of the features vary there."""
    assert codes.strata is not None
    signs, step = np.sign(loadings).astype(np.int8), _at_a_time(codes.shape.n_samples)
    step = min(step, ceil(len(signs) / job.executor.budget.slots))
    with job.stage("coherence", codes.key, signs, layout=[step]) as stage:
        task = partial(_measure, codes.array, codes.rows, codes.strata)
        found = joined(stage.map(task, [signs[part] for part in spans(len(signs), *stage.layout)]))
    return found["coherence"].T, found["n_features"].T


def _at_a_time(n_samples: int) -> int:
    return max(1, _VALUES // n_samples)


def _measure(codes: Matrix, rows: Indices, strata: Strata, signs: Indices) -> Record:
    """Features are added one by one, so that a sum does not depend on what else is in the task."""
    sums, counts = np.zeros((len(signs), codes.shape[1])), np.zeros((len(signs), strata.count))
    for features in split(np.flatnonzero(signs.any(axis=0)), _at_a_time(codes.shape[1])):
        for feature, row in zip(features, read(codes, rows[features]), strict=True):
            values = row.astype(np.float64)
            lengths = np.sqrt(np.bincount(strata.labels, values * values, strata.count))
            values /= np.where(lengths > 0, lengths, 1).take(strata.labels)
            for component in np.flatnonzero(signs[:, feature]):
                sums[component] += signs[component, feature] * values
                counts[component] += lengths > 0
    n_pairs = np.where((counts > 1) & (strata.sizes > 2), counts * (counts - 1), np.nan)
    return {"coherence": (strata.sums(sums**2) - counts) / n_pairs, "n_features": counts}
