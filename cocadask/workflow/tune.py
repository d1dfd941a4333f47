"""The job that ends with recommended sparsities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cocadask.engine.columns import compact
from cocadask.engine.job import Job
from cocadask.options.analysis import Analysis
from cocadask.store.output import Output
from cocadask.workflow.admission import tune_work
from cocadask.workflow.cross_validation import cross_validate, warn_of_rising
from cocadask.workflow.inputs import open_input
from cocadask.workflow.produce import Source, produce
from cocadask.workflow.request import Target
from cocadask.workflow.selection import select, write_selection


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
