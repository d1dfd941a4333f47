"""The paper's job on simulated data, with the result held against the planted truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cocadask.analysis.methods import Components
from cocadask.analysis.options import Analysis
from cocadask.data import Floats
from cocadask.errors import InputError
from cocadask.jobs.request import Target
from cocadask.options.model import Model
from cocadask.options.simulation import Simulation
from cocadask.options.subsets import Checks
from cocadask.store.location import local_path
from cocadask.store.reader import read_store
from cocadask.workflow.fit import FIT_TO_REPORT
from cocadask.workflow.simulate import simulate

SIMULATION = Simulation(contamination=0.05)


@dataclass(frozen=True)
class Recovery:
    """For each planted module, how well the closest component matches it."""

    found: Floats  # Planted features among the component's.
    error: Floats  # The sine of the angle between the two loading vectors.


@dataclass(frozen=True)
class Demo:
    simulation: Simulation
    folder: Path
    spearman: Recovery
    pearson: Recovery


def demo(target: Target, check_folder: Callable[[Path], None]) -> Demo:
    folder = local_path(target.output)
    if folder is None:
        raise InputError(
            "The demo writes a report, which needs a folder on this machine. Give one."
        )
    target = replace(target, check_report=partial(check_folder, folder))
    data = folder / "data.zarr"
    simulate(replace(target, output=str(data)), SIMULATION)
    truth = read_store(str(data)).read("true_loadings")
    n_modules, size = SIMULATION.planted
    model = Model(n_components=n_modules, sparsity=size)

    result = str(folder / "result.zarr")
    FIT_TO_REPORT.store(
        [str(data)],
        replace(target, output=result),
        Analysis(Components(model), checks=Checks(compare=True)),
    )
    store = read_store(result)
    truth = truth[:, store.read("input_position")]
    recoveries = (_recovery(truth, store.read(name)) for name in ("loadings", "pearson_loadings"))
    return Demo(SIMULATION, folder, *recoveries)


def _recovery(truth: Floats, loadings: Floats) -> Recovery:
    cosines = np.abs(truth @ loadings.T)
    closest = loadings[cosines.argmax(axis=1)]
    found = np.count_nonzero(truth * closest, axis=1)
    return Recovery(found, np.sqrt(np.maximum(1 - cosines.max(axis=1) ** 2, 0)))
