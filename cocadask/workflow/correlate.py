"""The job that ends with the latent correlation matrix."""

from collections.abc import Sequence
from typing import Any

from cocadask.engine import correlate as engine
from cocadask.engine.columns import by_columns, shape_of
from cocadask.engine.job import Job
from cocadask.options.features import Features
from cocadask.options.reading import Reading
from cocadask.store.output import Output
from cocadask.workflow.admission import admit, correlation_work
from cocadask.workflow.inputs import open_input
from cocadask.workflow.produce import Source, Target, produce
from cocadask.workflow.selection import select_features, write_selection


def correlate(source: Any, target: Target, reading: Reading, features: Features) -> None:
    def build(job: Job, output: Output, sources: Sequence[Source]) -> None:
        data, key = open_input(job, sources, reading)
        admit(job, correlation_work(shape_of(data.values, features.estimator), features))
        columns = by_columns(job, data.values, key, features.estimator)
        selection = select_features(job, columns, data.features, features)
        matrix = engine.correlate(job, selection.codes)

        output.store.adopt("correlation", matrix)
        output.store.write("feature_2", data.features.names[selection.kept.positions])
        write_selection(output.store, selection, data.features)
        output.provenance.update(input_shape=data.values.shape)

    produce("correlate", target, [source], [reading, features], build)
