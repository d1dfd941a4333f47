"""The job that ends with the latent correlation matrix."""

from collections.abc import Sequence
from typing import Any

from cocadask.analysis.options import Analysis
from cocadask.analysis.selection import select, write_selection
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Target
from cocadask.jobs.runner import Source, produce
from cocadask.planning.limits import correlation_work
from cocadask.runtime.job import Job
from cocadask.stages import correlate as engine
from cocadask.store.output import Output


def correlate(source: Any, target: Target, analysis: Analysis) -> None:
    def build(job: Job, output: Output, sources: Sequence[Source]) -> None:
        data, key = open_input(job, sources, analysis.reading)
        selection = select(job, data, key, analysis, correlation_work)
        output.store.adopt("correlation", engine.correlate(job, selection.codes))
        names = selection.prepared.data.features.names
        output.store.write("feature_2", names[selection.kept.positions])
        write_selection(output, selection)

    options = analysis.features, analysis.reading, analysis.preparation
    produce("correlate", target, [source], options, build)
