"""A store as the report and the export see it: one fit for each group and estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cocadask.data import Array, Axis, Indices, Mask
from cocadask.errors import InputError
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.solvers.tpower.path import noise_level
from cocadask.solvers.vectors import by_magnitude
from cocadask.store.location import Location, shown
from cocadask.store.reader import StoreReader, dims_of, read_store


def open_result(location: Location, kinds: Sequence[str]) -> "Result":
    store = read_store(location)
    if store.kind not in kinds:
        makers = " or ".join(f"'cocadask {kind}'" for kind in kinds)
        raise InputError(
            f"{shown(location)} is a {store.kind} store, which this command cannot "
            f"present. Give the output of {makers}."
        )
    return Result(store)


class Result:
    """A store, of which each variable is read once."""

    def __init__(self, store: StoreReader) -> None:
        self.store, self.provenance = store, store.provenance
        self.options = self.provenance.get("options", {})
        self._values: dict[str, Array] = {}

    def __contains__(self, name: str) -> bool:
        return self.store.has(name)

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = self.store.read(name)
        return self._values[name]

    @cached_property
    def samples(self) -> Axis:
        return self.store.read_axis("sample")

    @cached_property
    def features(self) -> Axis:
        return self.store.read_axis("feature")

    @property
    def has_programs(self) -> bool:
        return "strength" in self

    @property
    def fits(self) -> list["Fit"]:
        """One for each group, or a single one of all samples."""
        if "group" not in self:
            return [Fit(self, None)]
        return [Fit(self, index) for index in range(len(self["group"]))]

    @property
    def comparisons(self) -> list["Fit"]:
        return [other for fit in self.fits if (other := fit.comparison)]


@dataclass(frozen=True)
class Fit:
    """One set of components. Its variables have no dimension of groups, and no prefix."""

    result: Result
    index: int | None  # Among the groups.
    prefix: str = ""

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.result

    def __getitem__(self, name: str) -> Array:
        dims = dims_of(self.result.store.arrays[self.prefix + name])
        parts: dict[str, Any] = {"group": self.index, "component": slice(self.n_components)}
        where = tuple(parts.get(dim, slice(None)) for dim in dims)
        return np.asarray(self.result[self.prefix + name][where])

    @cached_property
    def n_components(self) -> int:
        """Groups can differ in their number of programs."""
        if self.index is None or not self.result.has_programs:
            return len(self.result["component"])
        return int(np.count_nonzero(self.result["size"][self.index]))

    @property
    def numbers(self) -> Array:
        return self.result["component"][: self.n_components]

    def leading(self, component: int) -> Indices:
        """A component's features, by their membership if it is a program and else by loading."""
        order = by_magnitude(self["loadings"][component])
        if self.result.has_programs:
            order = order[np.argsort(-self["membership"][component, order], kind="stable")]
        return order

    @property
    def group(self) -> str | None:
        return None if self.index is None else str(self.result["group"][self.index])

    @property
    def estimator(self) -> str:
        name = "pearson" if self.prefix else str(self.result.options["estimator"])
        return ESTIMATORS[name].label if name in ESTIMATORS else name

    @property
    def comparison(self) -> "Fit | None":
        """The fit of the same samples with Pearson's correlation, if there is one."""
        return replace(self, prefix="pearson_") if "pearson_loadings" in self else None

    def at_recommended(self, name: str) -> Array:
        """Each component's point on a curve of cross-validation, at the recommended sparsity."""
        at = np.argmax(self["candidate_sparsity"] == self["recommended_sparsity"][:, None], axis=1)
        return np.asarray(self[name][np.arange(len(at)), at])

    def noise(self) -> tuple[float, Mask]:
        """The held-out variance that noise can give, and the components that have no more."""
        n = self.result.provenance["shape"][0] if self.index is None else len(self.members)
        is_low = self.at_recommended("held_out_variance") <= (level := noise_level(n))
        return level, is_low & (not self.result.options["covariance"])

    @cached_property
    def members(self) -> Indices:
        """The samples that were fitted. All samples are scored."""
        if self.index is None:
            return np.arange(len(self.result.samples))
        # As a plain string, NumPy would strip the name's trailing NULs.
        return np.flatnonzero(self.result["fitted_group"] == np.array(self.group, dtype=object))
