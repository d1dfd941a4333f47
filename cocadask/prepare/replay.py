"""Keep what was done to prepare a fit's data, and do it again to new samples."""

from dataclasses import replace

import numpy as np

from cocadask.data import Data, Indices
from cocadask.errors import InputError, counted, listing, warn
from cocadask.prepare.costs import Steps
from cocadask.prepare.genes import Genes
from cocadask.prepare.logarithm import Log2, take_log2
from cocadask.prepare.matching import locate, occurrences
from cocadask.prepare.merge import merge_probes
from cocadask.prepare.pipeline import Prepared, reading_for
from cocadask.runtime.job import Job
from cocadask.store.reader import StoreReader
from cocadask.store.writer import StoreWriter


def write_preparation(store: StoreWriter, prepared: Prepared, selected: Indices) -> None:
    """Store the surrogates, and the probes of the prepared features at `selected`."""
    genes, names = prepared.genes, prepared.probe_names
    if genes is not None and names is not None:
        is_wanted = np.isin(genes.owners, selected)
        probes = genes.probes[is_wanted]
        store.write("selected_probe", names[probes])
        store.write("selected_probe_gene", genes.names[genes.owners[is_wanted]])
        store.write("selected_probe_occurrence", occurrences(names, probes))
    if prepared.surrogates is not None:
        store.write("surrogate", np.arange(1, prepared.surrogates.shape[1] + 1))
        store.write("surrogate_variables", prepared.surrogates)


def repeat_preparation(job: Job, data: Data, key: str, fitted: StoreReader) -> tuple[Data, str]:
    """New samples after the result's log2 and merge. A merge gives only the selected genes."""
    done = {entry["step"]: entry for entry in fitted.provenance.get("preparation", ())}
    if "combat" in done or done.get("sva", {}).get("n_surrogates"):
        warn(
            f"The result was fitted after {'SVA' if 'sva' in done else 'ComBat'}, which cannot be "
            "repeated on new samples. Their scores keep any batch effects."
        )
    log2 = Log2(done["log2"]["offset"], is_repeat=True) if "log2" in done else None
    names = data.features.names
    if "merge" in done:
        genes = _stored_genes(fitted, data, done["merge"]["n_probes"])
        steps = Steps(log2 is not None, len(np.unique(genes.probes)), len(genes.names))
        with reading_for(job, data, key, steps) as columns:
            # The probe of highest mean was chosen in training, and is its gene's only one here.
            columns = merge_probes(job, columns, names, genes, "mean", log2).columns
        return replace(data, values=columns.values, features=genes.axis()), columns.key
    if log2:
        with reading_for(job, data, key, Steps(log2=True)) as columns:
            columns, _ = take_log2(job, columns, names, log2)
        return replace(data, values=columns.values), columns.key
    return data, key


def _stored_genes(fitted: StoreReader, data: Data, n_trained: int) -> Genes:
    """The result's genes, made of those of their probes that the new data have."""
    probes, genes = fitted.read("selected_probe"), fitted.read("selected_probe_gene")
    positions = locate(probes, fitted.read("selected_probe_occurrence"), data.features, n_trained)
    present = positions >= 0
    if not present.any():
        raise InputError(
            f"The result's genes were merged from probes such as {listing(probes, 3)}, and the "
            f"input has none of them, but {listing(data.features.names, 3)}. Give probes of the "
            "same platform, not yet merged."
        )
    if (lacking := ~present & np.isin(genes, genes[present])).any():
        short = np.unique(genes[lacking])
        warn(
            f"The input lacks {counted(int(lacking.sum()), 'probe')} ({listing(probes[lacking])}) "
            f"of {counted(len(short), 'gene')} ({listing(short)}). Each is the mean of its other "
            "probes, which can shift it from the training values."
        )
    return Genes.of(genes[present], positions[present])
