"""Options that say which components to extract from a matrix, and how."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cocadask.errors import InputError, counted
from cocadask.options.declare import (
    SWITCH,
    Kind,
    Options,
    choice,
    integer,
    number,
    one_or_each,
    option,
)
from cocadask.solvers.deflations import DEFLATIONS
from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.penalised.spca import DEFAULT_RIDGE

DEFAULT_SPARSITY = 100

Vector = tuple[float, ...]

_STARTS = choice("multistart", "eigenvector", "spca", "pilot", "sdp")
_COUNTS = one_or_each(integer(1))
_AT_LEAST_1 = number("a number of at least 1", lambda value: value >= 1)
_NOT_NEGATIVE = number("a number of at least 0", lambda value: value >= 0)

# The options that belong to one solver. The first sets its sparsity.
_OWN = {"tpower": ("radius", "q"), "pmd": ("l1_bound",), "spca": ("l1_penalty", "ridge")}


def _sparsity(value: Any) -> Any:
    return value if isinstance(value, str) and value == "auto" else _COUNTS.convert(value)


def _start(value: Any) -> str | tuple[Vector, ...]:
    if isinstance(value, str):
        return str(_STARTS.convert(value))
    vectors = np.atleast_2d(np.asarray(value, dtype=np.float64))
    if vectors.ndim > 2 or not (np.isfinite(vectors).all() and vectors.any(axis=1).all()):
        raise ValueError
    return tuple(map(tuple, vectors.tolist()))


@dataclass(frozen=True, kw_only=True)
class Model(Options):
    title = "Components"

    n_components: int = option(2, integer(1), "Number of components.", flag="--components")
    sparsity: int | tuple[int, ...] | str | None = option(
        None,
        Kind(f"'auto', {_COUNTS.expected}", f"{_COUNTS.metavar}|auto", _sparsity),
        "Features in each component: one number, one for each, or 'auto' to cross-validate. "
        f"[default: {DEFAULT_SPARSITY}, or all if there are fewer]",
    )
    covariance: bool = option(
        False, SWITCH, "Copula PCA: weight features by their standard deviations."
    )
    psd: bool = option(
        False, SWITCH, "First project the matrix onto the positive semidefinite ones."
    )
    deflation: str = option(
        "projection",
        choice(*DEFLATIONS),
        "How a component is taken out before the next: the paper's projection, or by regressing "
        "its score out of every feature, so that no later component repeats it.",
    )
    non_negative: bool = option(False, SWITCH, "Allow no negative loading.")
    solver: str = option("tpower", choice(*_OWN), "The sparse eigenvector algorithm.")
    init: str | tuple[Vector, ...] | None = option(
        None,
        Kind(f"{_STARTS.expected}, or a finite vector that is not zero", _STARTS.metavar, _start),
        "Where the solver starts. [default: multistart for TPower, else eigenvector]",
    )
    q: float = option(
        0.0,
        number("a number from 0 to 1", lambda q: 0 <= q <= 1),
        "qTPM: bound the sum of abs(v)^q by --radius. 0 is TPower.",
    )
    radius: float | Vector | None = option(None, one_or_each(_AT_LEAST_1), "qTPM: that bound.")
    l1_bound: float | Vector | None = option(
        None, one_or_each(_AT_LEAST_1), "PMD: bound on the L1 norm, instead of --sparsity."
    )
    l1_penalty: float | Vector | None = option(
        None, one_or_each(_NOT_NEGATIVE), "SPCA: L1 penalty, instead of --sparsity."
    )
    ridge: float | None = option(
        None,
        _NOT_NEGATIVE,
        f"SPCA: least L2 penalty. [default: {DEFAULT_RIDGE:g} of the mean variance]",
    )
    max_iter: int = option(10_000, integer(1), "Iterations after which a solver gives up.")

    def check(self) -> None:
        named, given = self.named, self.identity()
        for solver, names in _OWN.items():
            if solver != self.solver and (foreign := [name for name in names if name in given]):
                raise InputError(
                    f"{named(foreign[0])} belongs to the solver {solver!r}, and {named('solver')} "
                    f"is {self.solver!r}. Change one of them."
                )
        if self.non_negative and self.solver == "spca":
            raise InputError(
                f"{named('non_negative')} does not work with the solver 'spca', whose regression "
                "gives loadings of either sign. Use 'tpower' or 'pmd'."
            )
        tuning = _OWN[self.solver][0]
        if tuning in given and "sparsity" in given:
            raise InputError(
                f"{named(tuning)} and {named('sparsity')} both set how sparse a component is. "
                "Give one of them."
            )
        if self.q and self.radius is None:
            raise InputError(f"{named('q')} above 0 needs {named('radius')}, and no sparsity.")
        if not self.q and self.radius is not None and np.any(np.mod(self.radius, 1)):
            raise InputError(
                f"With {named('q')} at 0, {named('radius')} counts features. "
                "Give a whole number, or a q above 0."
            )
        if self.solver != "tpower" and isinstance(self.init, str) and self.init != "eigenvector":
            raise InputError(
                f"{named('init')} {self.init!r} is a start for TPower, and {named('solver')} is "
                f"{self.solver!r}. Change one of them."
            )
        for name in ("sparsity", tuning, "init"):
            values = getattr(self, name)
            if isinstance(values, tuple) and len(values) not in (1, self.n_components):
                raise InputError(
                    f"{named(name)} has {counted(len(values), 'value')}, and "
                    f"{named('n_components')} is {self.n_components}. "
                    "Give one value, or one for each component."
                )

    def check_size(self, size: int, noun: str = "feature") -> None:
        """Refuse a model that asks for more than `size` features can give."""
        for name, asked in self._counts().items():
            if asked > size:
                raise InputError(
                    f"{self.named(name)} is {asked}, but the matrix has only "
                    f"{counted(size, noun)}. Lower it to at most {size}."
                )

    def on_features(self, kept: Any, n_features: int) -> "Model":
        """The model for the features that were kept, of `n_features` in the input."""
        self.check_size(len(kept), "usable feature" if len(kept) < n_features else "feature")
        if not isinstance(self.init, tuple) or len(self.init[0]) == len(kept):
            return self
        if len(self.init[0]) != n_features:
            raise InputError(
                f"The start vector has {len(self.init[0]):,} entries, and the input has "
                f"{counted(n_features, 'feature')}. Give one entry for each."
            )
        starts = np.array(self.init)[:, kept]
        if not starts.any(axis=1).all():
            raise InputError("The start vector's features were all dropped. Give it others too.")
        return replace(self, init=starts.tolist())

    def in_subset(self, usable: Any, n_features: int) -> "Model":
        """The model for a subset of samples, in which fewer features may be usable."""
        require_varying(len(usable), self.n_components)
        capped: dict[str, Any] = {
            name: np.minimum(getattr(self, name), len(usable)).tolist() for name in self._counts()
        }
        return replace(self, **capped).on_features(usable, n_features)

    def _counts(self) -> dict[str, int]:
        """The options that count features, with the largest value of each."""
        counts: dict[str, Any] = {
            "sparsity": None if self.is_tuned else self.sparsity,
            "n_components": self.n_components,
            "radius": None if self.q else self.radius,
        }
        return {name: int(np.max(count)) for name, count in counts.items() if count}

    @property
    def features_needed(self) -> int:
        return max(self._counts().values())

    @property
    def deflator(self) -> Deflation:
        return DEFLATIONS[self.deflation]

    @property
    def is_tuned(self) -> bool:
        return self.sparsity == "auto"

    @property
    def dense_options(self) -> list[str]:
        """The options in use that need the whole matrix in memory."""
        is_dense = {"psd": self.psd, "init": self.init == "sdp"}
        return [name for name in is_dense if is_dense[name]]

    def value_of(self, name: str, component: int) -> Any:
        values = getattr(self, name)
        return values[component % len(values)] if isinstance(values, tuple) else values

    def sparsity_of(self, component: int, size: int) -> int:
        count = self.value_of("sparsity", component) or self.value_of("radius", component)
        return int(min(count or DEFAULT_SPARSITY, size))

    def start_of(self, component: int) -> str | Vector:
        """A single start vector is for the first component only."""
        if isinstance(self.init, str):
            return self.init
        if self.init is not None and component < len(self.init):
            return self.init[component]
        return "multistart" if self.solver == "tpower" and not self.q else "eigenvector"


def require_varying(n_usable: int, n_components: int) -> None:
    if n_usable < n_components:
        raise InputError(
            f"A subset of the samples leaves only {counted(n_usable, 'feature')} that vary, "
            "so the data are too few or too tied to resample. Fit them as a whole."
        )
