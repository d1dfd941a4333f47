"""Robust sparse PCA for genomic matrices of any size.

The names in `__all__` are the public interface, and all submodules are private. Each name is
imported on first use, so that the command line pays only for what a command needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cocadask._version import __version__
from cocadask.errors import ConvergenceWarning, DataWarning, InputError, JobError

if TYPE_CHECKING:
    from cocadask import plot
    from cocadask.api.annotate import annotate
    from cocadask.api.arrays import latent_correlation, normal_scores, rank, spearman
    from cocadask.api.comparisons import match, validate
    from cocadask.api.matrices import nearest_psd, sparse_pca
    from cocadask.api.results import enrichment, write_report, write_tables
    from cocadask.api.stores import fit, open_dataset, programs, project
    from cocadask.estimators import COCA, CopulaPCA, GenePrograms

__all__ = [
    "COCA",
    "ConvergenceWarning",
    "CopulaPCA",
    "DataWarning",
    "GenePrograms",
    "InputError",
    "JobError",
    "__version__",
    "annotate",
    "enrichment",
    "fit",
    "latent_correlation",
    "match",
    "nearest_psd",
    "normal_scores",
    "open_dataset",
    "plot",
    "programs",
    "project",
    "rank",
    "sparse_pca",
    "spearman",
    "validate",
    "write_report",
    "write_tables",
]

_HOMES = {
    "api.annotate": ("annotate",),
    "api.comparisons": ("match", "validate"),
    "api.results": ("enrichment", "write_report", "write_tables"),
    "api.arrays": ("latent_correlation", "normal_scores", "rank", "spearman"),
    "api.matrices": ("nearest_psd", "sparse_pca"),
    "estimators": ("COCA", "CopulaPCA", "GenePrograms"),
    "api.stores": ("fit", "open_dataset", "programs", "project"),
}

if not TYPE_CHECKING:  # Type checkers would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module(f"{__name__}.plot")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
