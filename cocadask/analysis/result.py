"""A result as cautions, the report and the export see it: a fit for each group and estimator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cocadask.analysis.association import Association, associate, associations, is_technical
from cocadask.analysis.methods import METHODS
from cocadask.analysis.methods.base import Figure, Method
from cocadask.analysis.ranking import Ranking, ranking
from cocadask.data import Array, Axis, Indices, Mask, members_of
from cocadask.errors import InputError, counted, listing
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.names import gene_names
from cocadask.solvers.tpower.path import noise_level
from cocadask.solvers.vectors import by_magnitude
from cocadask.store.dataset import DatasetReader, Reader
from cocadask.store.location import Location, shown
from cocadask.store.reader import read_store
from cocadask.store.schema import FACTORS, KINDS

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "Location | xr.Dataset"

_MOST_TESTED = 20_000  # Samples.


def open_result(source: Source, kinds: Sequence[str]) -> "Result":
    if isinstance(source, str | PathLike):
        result = Result(read_store(source), source)
    else:
        result = Result(DatasetReader(source), source.encoding.get("source") or None)
    if (kind := result.store.kind) not in kinds:
        commands = [name for kind in kinds for name in (METHODS if kind == "fit" else [kind])]
        makers = " or ".join(f"'cocadask {name}'" for name in commands)
        raise InputError(
            f"{shown(result.location or 'The Dataset')} is a {kind} store, which this command "
            f"cannot present. Give the output of {makers}."
        )
    return result


def read_fit(source: Source) -> Reader:
    """A result that has components, for a command that works with them."""
    if isinstance(source, str | PathLike):
        return read_store(source, "fit")
    if (fitted := DatasetReader(source)).kind != "fit":
        raise InputError(f"This is a {fitted.kind} result. Give one of fit or of programs.")
    return fitted


@dataclass(frozen=True)
class Draft:
    """What a job has found, read as its store will be."""

    kind: str
    provenance: dict[str, Any]
    arrays: Mapping[str, Array]
    axes: Mapping[str, Axis] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return name in self.arrays

    def read(self, name: str) -> Array:
        return self.arrays[name]

    def read_axis(self, dim: str) -> Axis:
        return self.axes[dim]


def method_of(store: Reader | Draft) -> type[Method]:
    """Release 1.1.0 did not record the method, but marked what came of programs."""
    is_marked = store.has("strength") or "of_programs" in store.provenance
    name = store.provenance.get("method", "programs" if is_marked else "fit")
    return METHODS.get(name, METHODS["fit"])  # A later release may know more.


class Result:
    """A store or a Dataset, of which each variable is read once."""

    def __init__(self, store: Reader | Draft, location: Location | None = None):
        self.store, self.location, self.provenance = store, location, store.provenance
        self.method = method_of(store)
        self.presentation, self.noun = self.method.presentation, self.method.presentation.noun
        self.options = self.provenance.get("options", {})
        if store.kind == "fit" and self.options:
            self.options = self.method.used(self.options)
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

    @cached_property
    def genes(self) -> Array:
        return gene_names(self.features)

    @cached_property
    def fits(self) -> list["Fit"]:
        """One for each group, or a single one of all samples."""
        if "group" not in self:
            return [Fit(self, None)]
        return [Fit(self, index) for index in range(len(self["group"]))]

    @cached_property
    def members(self) -> list[Indices]:
        """The samples of each group."""
        return members_of(self["group"], self["fitted_group"])

    @property
    def scores_own(self) -> bool:
        """Whether there are groups, and each sample is scored on its own group's alone."""
        return "group" in self and self["scores"].ndim == 2

    @cached_property
    def strata(self) -> Indices:
        places = {name: place for place, name in enumerate(self["study"])}
        return np.array([places[name] for name in self["fitted_study"]])

    def fit_of(self, group: object) -> "Fit":
        """The fit of a group, which need not be named if there is only one."""
        fits = {fit.group: fit for fit in self.fits}
        if group is None and len(fits) == 1:
            return self.fits[0]
        if None in fits:
            raise InputError("The result was not fitted by groups. Leave `group` out.")
        if group is None or str(group) not in fits:
            raise InputError(
                f"The result has a fit for each of {listing(fits)}. Set `group` to one."
            )
        return fits[str(group)]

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
        values = self.result[self.prefix + name]
        dims = KINDS[self.result.store.kind][self.prefix + name].dims
        parts: dict[str, Any] = {"group": self.index, "component": slice(self.n_components)}
        dims = ("group",) * (values.ndim - len(dims)) + dims
        return np.asarray(values[tuple(parts.get(dim, slice(None)) for dim in dims)])

    @cached_property
    def n_components(self) -> int:
        """Groups can differ in their number of programs."""
        if self.index is None or "loadings" not in self.result:
            return len(self.result["component"])
        return int(np.count_nonzero(self.result["loadings"][self.index].any(axis=1)))

    @property
    def numbers(self) -> Array:
        return self.result["component"][: self.n_components]

    def named(self, applies: Mask) -> str:
        """Some components for a message, such as "programs 1, 3"."""
        numbers = ", ".join(map(str, self.numbers[applies]))
        return f"{self.result.noun}{'s' if applies.sum() > 1 else ''} {numbers}"

    def leading(self, component: int, by_membership: bool = False) -> Indices:
        """The features with a loading, largest first. Those of a program go by membership."""
        order = by_magnitude(self["loadings"][component])
        if "membership" in self and (by_membership or self.result.presentation.by_membership):
            order = order[np.argsort(-abs(self["membership"][component, order]), kind="stable")]
        return order

    def ranking(self, component: int) -> Ranking:
        membership = self["membership"][component] if "membership" in self else None
        return ranking(self["loadings"][component], membership, len(self.members))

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
        return level, is_low & (not self.result.options.get("covariance"))

    @cached_property
    def members(self) -> Indices:
        """The samples that were fitted."""
        if self.index is None:
            return np.arange(len(self.result.samples))
        return self.result.members[self.index]

    @property
    def scored(self) -> Indices:
        """The samples whose rows of the scores are on these components."""
        return self.members if self.result.scores_own else np.arange(len(self.result.samples))

    @cached_property
    def strata(self) -> Indices | None:
        """The study of each fitted sample, by its place in `study`."""
        return self.result.strata[self.members] if "fitted_study" in self.result else None

    @cached_property
    def n_studies(self) -> int:
        """Those with enough of its samples for a correlation."""
        return 0 if self.strata is None else int((np.bincount(self.strata) >= MIN_SAMPLES).sum())

    @property
    def is_cut_off(self) -> Mask:
        """Whether a program reached its largest size. A last step may have dropped a few again."""
        most = self.result.options["max_size"]
        return np.asarray((self["size"] >= 0.98 * most) & (most < len(self.result.features)))

    def figure(self, figure: Figure) -> Array:
        values = self[figure.variable]
        return values if figure.per is None else values / self[figure.per]

    def holds(self, component: int) -> str:
        n_coherent = np.count_nonzero(self["is_coherent"][:, component])
        return f"in {n_coherent:,} of {counted(self.n_studies, 'study')}"

    @cached_property
    def associations(self) -> list[Association]:
        """Of the fitted samples' scores with their annotations, the strongest first."""
        return self._associations(lambda key: True)

    @cached_property
    def technical_associations(self) -> list[Association]:
        return self._associations(is_technical)

    @cached_property
    def factor_associations(self) -> list[Association]:
        """Likewise with the technical factors, which every fit has, so of some samples only."""
        if "loadings" not in self or "scores" not in self:
            return []
        some = slice(None, None, -(-len(self.members) // _MOST_TESTED))
        samples, strata = self.members[some], None if self.strata is None else self.strata[some]
        found = (
            associate(name, self.result[name][samples], self["scores"][samples], strata, True)
            for name in FACTORS
            if name in self.result
        )
        return [link for link in found if link]

    def _associations(self, is_wanted: Callable[[str], bool]) -> list[Association]:
        if "scores" not in self or "loadings" not in self:
            return []
        annotations = self.result.samples.annotations
        wanted = {key: annotations[key][self.members] for key in filter(is_wanted, annotations)}
        return associations(self["scores"][self.members], wanted, self.strata)
