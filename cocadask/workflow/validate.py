"""Test a result's components, or known gene sets, in other data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from cocadask.analysis.new_data import Intake, NewData
from cocadask.analysis.projection import Trained, named_alike
from cocadask.analysis.result import read_fit
from cocadask.analysis.state import Run
from cocadask.analysis.validation import Sets, random_genes, validate
from cocadask.data import Axis, Data
from cocadask.errors import InputError, listing, warn
from cocadask.jobs.request import is_location
from cocadask.jobs.workflow import Workflow
from cocadask.options.declare import Options
from cocadask.options.new_data import Chance
from cocadask.options.reading import Reading
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.matching import FEW, Pairing, names_of, pair
from cocadask.readers.side_tables.gmt import Collection, read_collections
from cocadask.stages.gene_sets import MOST_GENES, gene_sets_cost
from cocadask.store.location import local_path

_ROW_BYTES = 1000  # Of the table, on its way to being printed.


@dataclass(frozen=True)
class Validation:
    collection: Collection | None  # Or else the result that `new` has.
    new: NewData
    chance: Chance

    @classmethod
    def of(cls, subject: Any, values: Mapping[str, Any]) -> Self:
        """`subject` is a result, a collection, or the path of either."""
        if is_location(subject) and _is_file(subject):
            (subject,) = read_collections([subject])
        collection = subject if isinstance(subject, Collection) else None
        fitted = None if collection else read_fit(subject)
        return cls(collection, NewData.of(fitted, values), Chance.pick(values))

    def with_options(self, values: Mapping[str, Any]) -> Self:
        return replace(self, new=NewData.of(self.new.fitted, values), chance=Chance.pick(values))

    @property
    def reading(self) -> Reading:
        return self.new.reading

    def sections(self) -> list[Options]:
        return [*self.new.sections(), self.chance]


def _is_file(location: Any) -> bool:
    """As opposed to a store. The name decides only for what is absent, or not local."""
    path = local_path(location)
    return path.is_file() if path and path.exists() else ".gmt" in str(location).lower()[-12:]


def plan_validate(plan: Plan[Run], data: Data, validation: Validation) -> None:
    fitted, collection, seed = validation.new.fitted, validation.collection, validation.chance.seed
    data = named_alike(data, fitted) if fitted else data
    intake = Intake(data, validation.new, plan.budget, for_scores=False)
    if fitted:
        trained = Trained.of(fitted)
        groups = fitted.read("group") if fitted.has("group") else None
        sets = Sets.of_components(trained.weights, groups)
        pairing = intake.find(trained.features, trained.occurring)
    else:
        assert collection is not None
        sets, pairing = Sets.of_collection(collection), _find(intake, collection)
    others = random_genes(names_of(intake.features)[pairing.theirs], seed)

    intake.add_to(plan)
    n_genes = min(int(pairing.found.sum()) + MOST_GENES, len(intake.features))
    plan.problem = Problem(intake.shape, replace(intake.shape, n_features=n_genes))
    n_members, n_studies = sum(map(len, sets.members)), len(intake.studies.names)
    plan.add(
        partial(validate, intake, sets, pairing.partners, others, seed),
        gene_sets_cost(intake.shape, n_genes, n_members, n_studies),
        Cost(kept=_ROW_BYTES * n_studies * len(sets.members), name="the table"),
    )


def _find(intake: Intake, collection: Collection) -> Pairing:
    name, genes, features = collection.name, collection.genes, intake.features
    if features.is_unnamed and collection.path:  # Entrez identifiers would match positions.
        raise InputError(
            f"The input's features have no names, so they cannot be matched with those of {name}, "
            f"such as {listing(genes, 3)}. Name them."
        )
    pairing = pair({None: genes}, names_of(features), name, "the input")
    if not (n_found := np.count_nonzero(pairing.found)):
        raise intake.none_found(f"{name}'s", Axis(genes))
    pairing.tell(name, "the input", warns_of_case=True)
    if n_found < FEW * min(len(genes), len(features)):
        warn(
            f"The input has only {n_found:,} of the {len(genes):,} genes of {name}. It lacks "
            f"{listing(genes[~pairing.found], 3)}, and has names such as "
            f"{listing(features.names, 3)}. Check that the organism and the kind of name agree."
        )
    return pairing


VALIDATE: Workflow[Validation] = Workflow("validate", plan_validate)
