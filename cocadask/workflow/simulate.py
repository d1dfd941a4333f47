"""Write simulated expression data with planted modules, and the truth about them.

A module is a set of features that share one Gaussian factor, each with a sign of its own. The
latent variables are thus exactly Gaussian, and each module is a sparse eigenvector of their
correlation matrix. Tissues are drawn from the factors, so they differ along the components.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cocadask.data import Array, Axis, Floats, Indices, Matrix, as_text
from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import Source, write_store
from cocadask.kernels.nonparanormal import contaminate, distort
from cocadask.options.simulation import Simulation
from cocadask.runtime.job import Job, Record
from cocadask.solvers.panels import spans
from cocadask.solvers.vectors import fix_sign
from cocadask.store.output import Output

# The latent correlation within the first module and within the last.
_STRONGEST, _WEAKEST = 0.6, 0.4

# Values in a block. It is fixed, since each block draws from a random stream of its own.
_BLOCK = 2**20


@dataclass(frozen=True)
class _Block:
    where: slice
    module: Indices  # For each feature, from 0; -1 for none.
    weight: Floats  # Its correlation with the module's factor.


def simulate(target: Target, options: Simulation) -> None:
    write_store(Request("data", [], [options]), target, partial(_build, options))


def _build(options: Simulation, job: Job, output: Output, sources: Sequence[Source]) -> None:
    n, d = options.n_samples, options.n_features
    n_modules, size = options.planted
    rng = np.random.default_rng([options.seed, 0])
    members = rng.permutation(d)[: n_modules * size].reshape(n_modules, size)
    module, weight = np.full(d, -1), np.zeros(d)
    truth = np.zeros((n_modules, d))
    for number, correlation in enumerate(np.linspace(_STRONGEST, _WEAKEST, n_modules)):
        features = members[number]
        truth[number, features] = rng.choice([1, -1], size, p=[0.8, 0.2]) / np.sqrt(size)
        truth[number] = fix_sign(truth[number])
        module[features] = number
        weight[features] = np.sign(truth[number, features]) * np.sqrt(correlation)

    width = max(1, _BLOCK // n)
    least = 40 * n * width + 8 * n * n_modules
    job.executor.budget = job.executor.budget.fitted(least, 250 * (n + d) + 3 * truth.nbytes)
    with job.stage("simulate", options.record()) as stage:
        array = stage.array((n, d), np.float32, (n, width), compress=True)
        blocks = [_Block(where, module[where], weight[where]) for where in spans(d, width)]
        stage.map(partial(_simulate_block, options, array), blocks)
        stage.recheck(array)

    store = output.store
    store.adopt("expression", array)
    store.write("true_loadings", truth)
    store.write("component", np.arange(1, n_modules + 1))
    store.write_axis("sample", Axis(_names("sample", n), {"tissue": _tissues(options, rng)}))
    store.write_axis("feature", Axis(_names("gene", d), {"module": module + 1}))
    output.provenance.update(simulated=True)


def _factor(options: Simulation, module: int) -> Floats:
    return np.random.default_rng([options.seed, 1, module]).standard_normal(options.n_samples)


def _simulate_block(options: Simulation, array: Matrix, block: _Block) -> Record:
    rng = np.random.default_rng([options.seed, 2, block.where.start])
    values = rng.standard_normal((len(block.module), options.n_samples))
    planted = block.module >= 0
    for module in np.unique(block.module[planted]):
        rows = block.module == module
        weight = block.weight[rows, None]
        values[rows] = np.sqrt(1 - weight**2) * values[rows] + weight * _factor(options, module)

    # As on a log scale of expression, where the genes that carry signal vary the most.
    scale = rng.uniform(0.3, 0.9, len(values)) + 0.7 * planted
    level = rng.uniform(6, 10, len(values))
    distort(values, np.arange(block.where.start, block.where.stop))
    contaminate(values, options.contamination, rng)
    array[:, block.where] = (values * scale[:, None] + level[:, None]).T.astype(np.float32)
    return {}


def _tissues(options: Simulation, rng: np.random.Generator) -> Array:
    """Each sample belongs to the tissue whose module is the most active in it, up to some noise."""
    n_modules, _ = options.planted
    affinity = 0.3 * rng.standard_normal((max(2, n_modules), options.n_samples))
    for module in range(n_modules):
        affinity[module] += _factor(options, module)
    return np.asarray(_names("tissue", len(affinity))[affinity.argmax(axis=0)])


def _names(prefix: str, count: int) -> Array:
    return as_text(f"{prefix}_{number:0{len(str(count))}}" for number in range(1, count + 1))
