"""What a reader must know before trusting a result.

A caution is one function, which says when it applies and gives its words. The job, which warns in
the terminal and in Python, and the report both call it on the result.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cocadask.analysis.batches import batch_effects
from cocadask.analysis.result import Fit, Result
from cocadask.data import Floats, Mask
from cocadask.errors import ConvergenceWarning, DataWarning, counted, listing, warn
from cocadask.kernels.codes import MAX_MISSING_SHARE
from cocadask.names import shortened
from cocadask.options.declare import named
from cocadask.solvers.deflations import DEFLATIONS
from cocadask.solvers.programs.sizes import EXPONENT
from cocadask.store.schema import FACTORS

_COMPONENTS = named("n_components", "--components")


@dataclass(frozen=True)
class Caution:
    """The report says "title: places. meaning advice", and a warning says "warning. advice"."""

    title: str
    applies: Mask | bool  # To which components, or whether to the whole result.
    meaning: str = ""
    advice: str = ""
    warning: str = ""  # Without one, only the report gives the caution.
    places: Sequence[str] = ()  # By default, the numbers of the components.
    flags: Mapping[int, str] = field(default_factory=dict)  # Beside a component, if not the title.
    category: type[Warning] = DataWarning
    mark: str = ""  # Beside a program in the terminal.


# A function joins one of these tables through `_entry`.
_OF_INPUT: list[Callable[[Mapping[str, Any]], Iterator[Caution]]] = []  # Given the provenance.
_OF_COMPONENTS: list[Callable[[Fit], Iterator[Caution]]] = []
_OF_SAMPLES: list[Callable[[Result], Iterator[Caution]]] = []
_MARKED: list[Callable[[Fit], Iterator[Caution]]] = []  # Those of components that have a `mark`.


def _entry(*tables: list[Any]) -> Callable[[Any], None]:
    def enter(function: Any) -> None:
        for table in tables:
            table.append(function)

    return enter


def of_input(provenance: Mapping[str, Any]) -> list[Caution]:
    """Those that bear on every component, and are known before the work."""
    return _applying(_OF_INPUT, provenance)


def of_components(fit: Fit) -> list[Caution]:
    return _applying(_OF_COMPONENTS, fit)


def marks(fit: Fit) -> list[list[str]]:
    """For each component, the few words that the terminal puts beside it."""
    found = _applying(_MARKED, fit)
    return [[c.mark for c in found if np.asarray(c.applies)[i]] for i in range(fit.n_components)]


def of_samples(result: Result) -> list[Caution]:
    return _applying(_OF_SAMPLES, result)


def review(result: Result) -> None:
    """Warn of a finished result. Tasks cannot, since they may be remote."""
    for fit in result.fits:
        give(of_components(fit), "" if fit.group is None else f"Group {fit.group!r}: ")
    give(of_samples(result))


def give(cautions: Sequence[Caution], context: str = "") -> None:
    for caution in cautions:
        if caution.warning:
            warn(f"{context}{caution.warning}. {caution.advice}".strip(), caution.category)


def _applying(table: Sequence[Callable[[Any], Iterator[Caution]]], subject: Any) -> list[Caution]:
    return [caution for entry in table for caution in entry(subject) if np.any(caution.applies)]


@_entry(_OF_INPUT)
def _unequal_depth(provenance: Mapping[str, Any]) -> Iterator[Caution]:
    for record in (provenance, *provenance.get("studies", ())):
        if not (ratio := record.get("unequal_depth")):
            continue
        what = "input" if record is provenance else f"study {shortened(record['name'])!r}"
        title = f"The {what} looks like raw counts of unequal depth"
        totals = f"the samples' totals differ {ratio:g}-fold"
        advice = (
            f"Correlations follow that depth, and not the biology. Set {named('normalise')} to "
            "'ratios' for bulk RNA-seq, or 'total' for single cells."
        )
        yield Caution(title, True, advice=advice, warning=f"{title}: {totals}", places=[totals])


@_entry(_OF_INPUT)
def _empty_droplets(provenance: Mapping[str, Any]) -> Iterator[Caution]:
    if found := provenance.get("empty_droplets"):
        title = "Most samples look like empty droplets"
        place = f"{found['share']:.0%} have under {found['cutoff']:,.0f} counts"
        advice = (
            "Their few counts make false programs. Give the filtered matrix, or set "
            f"{named('min_counts')} to about {found['cutoff']:.0f}."
        )
        yield Caution(title, True, advice=advice, warning=f"{title}: {place}", places=[place])


@_entry(_OF_INPUT)
def _misleading_scale(provenance: Mapping[str, Any]) -> Iterator[Caution]:
    remedies = {
        "linear": (
            "There the most abundant features vary most, whatever they do. Set "
            f"{named('log2')}, with {named('log2_offset')} if there are zeros, or "
            f"{named('normalise')} for counts."
        ),
        "standardised": (
            "There all features vary alike, so the choice is arbitrary. Give the values from "
            f"before they were scaled, or raise {named('top')} to keep all features."
        ),
    }
    for scale, studies in provenance.get("misleading_scale", {}).items():
        whose = f" of {listing(studies)}" if studies else ""
        place = f"values{whose} look {scale}"
        title = "The most variable features cannot be told"
        warning = f"{title}: the {place}"
        yield Caution(title, True, advice=remedies[scale], warning=warning, places=[f"the {place}"])


@_entry(_OF_COMPONENTS)
def _repeats(fit: Fit) -> Iterator[Caution]:
    if "scores" not in fit or "loadings" not in fit:
        return
    options, noun = fit.result.options, fit.result.noun
    found = repeats(fit["scores"][fit.members], options.get("non_negative", False))
    # The batch is then the cause, and has a caution of its own.
    follow = {n for link, _, warns in batch_effects(fit) for n in fit.numbers[warns]}
    found = [pair for pair in found if not follow.issuperset(pair[:2])]
    places = [f"{later} repeats {earlier} (r = {r:.2f})" for later, earlier, r in found]
    advice = f"For distinct ones, set {named('deflation')} to 'schur', or use 'cocadask programs'."
    deflation = DEFLATIONS.get(options.get("deflation", "projection"))
    if deflation and deflation.removes_signal:
        advice = "The later one adds only a little to the earlier. Read the two together."
    yield Caution(
        f"Repeats an earlier {noun}",
        np.isin(fit.numbers, [later for later, _, _ in found]),
        advice=advice,
        warning=f"{noun.capitalize()} {'; '.join(places)}",
        places=places,
        flags={later: f"Repeats {earlier}" for later, earlier, _ in found},
    )


def repeats(scores: Floats, non_negative: bool = False) -> list[tuple[int, int, float]]:
    """For each component whose score correlates with an earlier one's by 0.8: both numbers, and r.

    Non-negative components have a direction, so one that falls as another rises is no repeat.
    """
    centred = scores - scores.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    centred /= np.where(lengths > 0, lengths, 1)
    earlier = np.tril(centred.T @ centred, -1)
    earlier = earlier.clip(0) if non_negative else earlier
    closest = np.abs(earlier).argmax(axis=1)
    pairs = ((i + 1, int(j) + 1, float(earlier[i, j])) for i, j in enumerate(closest))
    return [pair for pair in pairs if abs(pair[2]) >= 0.8]


@_entry(_OF_COMPONENTS)
def _unfinished(fit: Fit) -> Iterator[Caution]:
    for each, whose, lead in ((fit, "", ""), (fit.comparison, " with Pearson", "Pearson: ")):
        if each is None or "converged" not in each:
            continue
        failed, adjusted = ~each["converged"], each["adjusted_variance"]
        yield Caution(
            f"Did not converge{whose}",
            failed,
            "The solver stopped early, so the loadings may be wrong.",
            fit.result.presentation.if_unconverged,
            f"{lead}{fit.named(failed).capitalize()} did not converge",
            category=ConvergenceWarning,
        )
        is_empty = adjusted <= 1e-20 * adjusted.max()
        yield Caution(
            f"No variance added{whose}",
            is_empty,
            "It adds nothing to the earlier components.",
            "Ask for fewer components.",
            f"{lead}{fit.named(is_empty).capitalize()} added no variance to the earlier ones",
        )


@_entry(_OF_COMPONENTS)
def _too_few(fit: Fit) -> Iterator[Caution]:
    if "loadings" in fit and fit.n_components < (fit.result.options.get("n_components") or 0):
        place = f"No variance is left after {counted(fit.n_components, fit.result.noun)}"
        yield Caution(
            "Fewer than were asked for",
            True,
            advice=f"Lower {_COMPONENTS}.",
            warning=f"{place}, so there are no more",
            places=[place.lower()],
        )


@_entry(_OF_COMPONENTS)
def _little_new(fit: Fit) -> Iterator[Caution]:
    if "variance" in fit and fit.result.presentation.should_add_variance:
        yield Caution(
            "Largely repeats earlier components",
            fit["adjusted_variance"] < 0.1 * fit["variance"],
            "Under 10% of the variance is new: see the adjusted variance.",
        )


@_entry(_OF_COMPONENTS)
def _ties(fit: Fit) -> Iterator[Caution]:
    if "tied_weight" in fit:
        is_tied = fit["tied_weight"] > 0.5
        ties = (
            "is on features that have the same value, such as zero, in nearly all samples. A few "
            "samples then make the correlations, which may be chance"
        )
        yield Caution(
            "Rests on tied values",
            is_tied,
            f"Most of the weight {ties}.",
            f"Leave such features out, with {named('normalise')} for counts or with "
            f"{named('top')}.",
            f"Most of the weight of {fit.named(is_tied)} {ties}",
        )


@_entry(_OF_COMPONENTS, _MARKED)
def _noise(fit: Fit) -> Iterator[Caution]:
    if "is_noise" in fit:
        yield Caution(
            "No more than noise",
            fit["is_noise"],
            "Shuffled data, or a trace of depth, give sets that are as strong.",
            f"Without {_COMPONENTS}, these are left out.",
            "Marked as noise, being no stronger than in shuffled data, too faint or too small: "
            + fit.named(fit["is_noise"]),
            mark="noise",
        )


@_entry(_OF_COMPONENTS)
def _no_best_sparsity(fit: Fit) -> Iterator[Caution]:
    if "still_rising" not in fit:
        return
    most = counted(int(fit["candidate_sparsity"].max()), "feature")
    yield Caution(
        "No best number of features",
        fit["still_rising"],
        "Held-out variance is still rising where the search ended.",
        "The data show no best sparsity: the number given depends on where the search ended. "
        "Choose one that you can interpret, or search further, with a higher --max-sparsity and "
        "--top.",
        f"Held-out variance is still rising towards {most}, the most that was tried, for "
        + fit.named(fit["still_rising"]),
    )
    yield Caution(
        "Held-out variance is no more than noise",
        fit.noise()[1],
        "Unrelated features can give as much, so the recommended size means little.",
    )


@_entry(_OF_COMPONENTS, _MARKED)
def _unstable(fit: Fit) -> Iterator[Caution]:
    if "held_out_coherence" in fit:  # A program's edge is arbitrary, so it need not come back.
        size = fit["size"]
        coherence = fit["strength"] * size**EXPONENT / np.maximum(size - 1, 1)
        is_lost = fit["held_out_coherence"] < np.minimum(0.4 * coherence, 0.25)
        yield Caution(
            "Unstable",
            is_lost & (fit["reproducibility"].round(2) < 0.7),
            "In samples that did not choose them, its features lose most of their correlation.",
            mark="unstable",
        )
    elif "reproducibility" in fit:
        yield Caution(
            "Unstable",
            fit["reproducibility"].round(2) < 0.7,  # As it is shown.
            "Reproducibility is under 0.70: other samples would give partly other features.",
            mark="unstable",
        )


@_entry(_OF_COMPONENTS)
def _not_significant(fit: Fit) -> Iterator[Caution]:
    if "p_value" in fit:
        title, advice = "No more than noise", ""
        if 1 / (1 + fit["null_variance"].shape[1]) > 0.05:
            title = "Too few permutations to tell"
            advice = "With so few it cannot be lower: raise --permutations."
        yield Caution(title, fit["p_value"] > 0.05, "The permutation p-value is over 0.05.", advice)


@_entry(_OF_COMPONENTS)
def _batches(fit: Fit) -> Iterator[Caution]:
    for link, adds, warns in batch_effects(fit):
        name = link.annotation
        advice = (
            f"If its differences are not the subject, set {named('within')} to {name!r}, which "
            "ranks each on its own."
        )
        if fit.strata is not None or not link.n_levels:
            advice = f"Check whether it goes with the biology, and see {named('remove_batch')}."
        yield Caution(
            "Possible batch effect",
            warns,
            f"“{shortened(name)}” accounts for most of the variance of the scores.",
            advice,
            f"The scores of {fit.named(warns)} mostly follow {name!r}",
        )
        yield Caution(
            "Possible batch effect",
            adds & ~warns,
            f"“{shortened(name)}” accounts for 20% or more of the variance of the scores, beyond "
            "what any other annotation does.",
            advice,
        )


@_entry(_OF_COMPONENTS, _MARKED)
def _technical(fit: Fit) -> Iterator[Caution]:
    """Kinds of cell differ in depth too, often by a correlation of 0.7, so the bar is high."""
    links = fit.factor_associations
    if not links or len(fit.members) < 20 or "unequal_depth" in fit.result.provenance:
        return
    shares = np.array([link.share for link in links])
    follows = shares.max(axis=0) >= 0.8**2
    follows[follows] = [_is_broad(fit, i) for i in np.flatnonzero(follows).tolist()]
    places = [
        f"{fit.result.noun} {i + 1} follows each sample's {FACTORS[link.annotation].description} "
        f"(|r| = {link.share[i] ** 0.5:.2f})"
        for i in np.flatnonzero(follows)
        for link in [links[shares[:, i].argmax()]]
    ]
    yield Caution(
        "May be technical",
        follows,
        advice="That can be the quality or the depth of the samples, though kinds of sample differ "
        "in it too. Check this before you read it as biology.",
        warning=f"May be technical: {'; '.join(places)}",
        places=places,
        mark="technical?",
    )


def _is_broad(fit: Fit, component: int) -> bool:
    """Whether unrelated features follow it too. A large module alone also moves a sample's mean."""
    membership = np.abs(fit["membership"][component])
    typical = np.median(membership[fit["loadings"][component] != 0])
    others = membership[(membership > 0) & (membership < 0.75 * typical)]
    chance = 0.674 / np.sqrt(len(fit.members) - fit.n_studies)  # The median magnitude.
    return len(others) >= 50 and bool(np.median(others) > 1.3 * chance + 0.02)


@_entry(_OF_COMPONENTS, _MARKED)
def _cut_off(fit: Fit) -> Iterator[Caution]:
    if (most := fit.result.options.get("max_size")) and "size" in fit:
        yield Caution(
            "Cut off",
            fit.is_cut_off,
            f"It has about the largest size allowed, {counted(most, 'feature')}, and more may fit.",
            f"Read it by membership, or raise {named('max_size')}.",
            mark="cut off",
        )


@_entry(_OF_COMPONENTS)
def _one_study(fit: Fit) -> Iterator[Caution]:
    if "is_coherent" not in fit or fit.n_studies < 2:
        return
    holds, names = fit["is_coherent"], fit.result["study"]
    is_alone = holds.sum(axis=0) == 1
    homes = {int(n): names[holds[:, n - 1].argmax()] for n in fit.numbers[is_alone]}
    noun = fit.result.noun
    yield Caution(
        "Rests on one study",
        is_alone,
        "Its features correlate there, and hardly or not at all in the others.",
        "It may be an artefact of that study, or a kind of sample that only it has.",
        "One study alone shows " + ", ".join(f"{noun} {n} ({name})" for n, name in homes.items()),
        [f"{noun} {number} on {shortened(name)}" for number, name in homes.items()],
    )


@_entry(_OF_COMPONENTS)
def _idle_studies(fit: Fit) -> Iterator[Caution]:
    if "coherence" in fit and fit.group is None and fit.n_components > 1:
        names = fit.result["study"][np.isnan(fit["coherence"]).all(axis=1)]
        yield Caution(
            f"Studies that measure no {fit.result.noun}",
            len(names) > 0,
            "Their features are absent or constant there, so none can hold.",
            "Check those studies, or leave them out.",
            f"The features of every {fit.result.noun} are absent or constant in {listing(names)}",
            [shortened(name) for name in names],
        )


@_entry(_OF_SAMPLES)
def _few_values(result: Result) -> Iterator[Caution]:
    if "missing_weight" not in result:
        return
    lost = np.atleast_2d(result["missing_weight"]).max(axis=0)  # In any group.
    lack = f"Over {MAX_MISSING_SHARE:.0%} of a component's weight is on missing values in"
    is_short = lost > MAX_MISSING_SHARE
    if "fitted_study" in result:  # That a platform lacks genes is no fault, and needs no warning.
        labels = result["fitted_study"]
        whole = set(labels) - set(labels[~is_short])
        yield Caution(
            f"Studies that lack most of a {result.noun}",
            bool(whole),
            "Their scores on it are drawn towards 0.",
            places=[shortened(name) for name in sorted(whole)],
        )
        is_short &= [label not in whole for label in labels]
    names = result.samples.names[is_short]
    yield Caution(
        "Scores that rest on few values",
        len(names) > 0,
        f"{lack} these samples.",
        "Such scores are drawn towards 0, and say little about the sample.",
        f"{lack} {counted(len(names), 'sample')}: {listing(names)}",
        [shortened(name) for name in names],
    )
