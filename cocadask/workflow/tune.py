"""The job that ends with recommended sparsities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cocadask.analysis.cross_validation import cross_validate, warn_of_rising
from cocadask.analysis.options import Analysis
from cocadask.analysis.selection import select, write_selection
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Target
from cocadask.jobs.runner import Source, produce
from cocadask.planning.limits import tune_work
from cocadask.runtime.job import Job
from cocadask.stages.columns import compact
from cocadask.store.output import Output


def tune(source: Any, target: Target, analysis: Analysis) -> None:
    def build(job: Job, output: Output, sources: Sequence[Source]) -> None:
        selection = select(job, *open_input(job, sources, analysis.reading), analysis, tune_work)
        positions = selection.kept.positions
        analysis.model.check_size(len(positions), "usable feature")
        variables = cross_validate(job, compact(job, selection.columns, positions), analysis)
        warn_of_rising(variables)

        output.store.write("component", np.arange(1, analysis.model.n_components + 1))
        for name, array in variables.items():
            output.store.write(name, array)
        write_selection(output, selection)

    produce("tune", target, [source], analysis.groups(), build)
