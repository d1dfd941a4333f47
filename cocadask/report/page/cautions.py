"""What a reader must know before trusting the components, also of those that are not shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from cocadask.analysis.doubts import TIES, remedy_for_repeats, repeats, rests_on_ties
from cocadask.data import Mask
from cocadask.kernels.codes import MAX_MISSING_SHARE
from cocadask.kernels.scores import mostly_lost
from cocadask.prepare.counts.depth import REMEDY
from cocadask.report.association import LEVEL, Association
from cocadask.report.enrichment import Match
from cocadask.report.names import shortened
from cocadask.report.result import Fit, Result
from cocadask.solvers.components import numbered

_LEAST_REPRODUCIBILITY = 0.7
_NOISE_LEVEL = 0.05
_NOTABLE_SHARE = 0.2
_LEAST_NEW_SHARE = 0.1
_NO_SHARE = 1e-12
_MOST_PLACES = 6


@dataclass(frozen=True)
class Caution:
    title: str
    places: str
    advice: str


def cautions(fits: Sequence[Fit], links: Sequence[Sequence[Association]]) -> list[Caution]:
    """`links` has the associations of each fit."""
    places: dict[tuple[str, str], list[str]] = {}
    for fit, found in zip(fits, links, strict=True):
        for title, advice, applies in _doubts(fit) + _batches(found, len(fits)):
            if applies.any():
                where = numbered(fit.result.noun, applies)
                where += "" if fit.group is None else f" of {shortened(fit.group)}"
                places.setdefault((title, advice), []).append(where)
    of_fits = [Caution(title, _some(found), advice) for (title, advice), found in places.items()]
    return _of_repeats(fits) + of_fits + _of_samples(fits[0].result)


def flags(fit: Fit, links: Sequence[Association], n_fits: int) -> list[list[str]]:
    """The titles of the cautions that apply to each component."""
    found: list[list[str]] = [[] for _ in fit.numbers]
    for later, earlier, _ in _repeats(fit):
        found[later - 1].append(f"Repeats {earlier}")
    for title, _, applies in _doubts(fit) + _batches(links, n_fits):
        for titles in compress(found, applies):
            titles += [title] * (title not in titles)
    return found


def of_input(result: Result, matches: Sequence[Match]) -> list[Caution]:
    """Those that bear on every component, and so come before them."""
    found = []
    if ratio := result.provenance.get("unequal_depth"):
        places = f"the samples' totals differ {ratio:g}-fold"
        advice = (
            f"Correlations follow that depth, and not the biology. Set --normalise to {REMEDY}."
        )
        found.append(Caution("The input looks like raw counts of unequal depth", places, advice))
    texts = [match.mismatch.removesuffix(".") for match in matches if match.mismatch]
    return found + [Caution("Few names match the gene sets", text, "") for text in texts]


def _repeats(fit: Fit) -> list[tuple[int, int, float]]:
    return repeats(fit["scores"][fit.members], fit.result.options.get("non_negative", False))


def _of_repeats(fits: Sequence[Fit]) -> list[Caution]:
    places = [
        f"{i} repeats {j} (r = {r:.2f})"
        + ("" if fit.group is None else f" in {shortened(fit.group)}")
        for fit in fits
        if "scores" in fit
        for i, j, r in _repeats(fit)
    ]
    advice = f"{remedy_for_repeats(fits[0].result.options.get('deflation', 'projection'))}."
    title = f"Repeats an earlier {fits[0].result.noun}"
    return [Caution(title, _some(places), advice)] if places else []


def _of_samples(result: Result) -> list[Caution]:
    if "missing_weight" not in result:
        return []
    names = result.samples.names[mostly_lost(result["missing_weight"])]
    advice = (
        f"Over {MAX_MISSING_SHARE:.0%} of a component's weight is on values that these samples "
        "lack, so their scores are drawn towards 0."
    )
    places = _some([shortened(name) for name in names])
    return [Caution("Scores that rest on few values", places, advice)] if len(names) else []


def _doubts(fit: Fit) -> list[tuple[str, str, Mask]]:
    doubts = []
    for each, whose in ((fit, ""), (fit.comparison, " with Pearson")):
        if each and "converged" in each:
            advice = "The solver stopped early, so the loadings may be wrong. Raise --max-iter."
            doubts.append((f"Did not converge{whose}", advice, ~each["converged"]))
            advice = "It adds nothing to the earlier components. Ask for fewer components."
            is_empty = ~(each["variance_ratio"] > _NO_SHARE)
            doubts.append((f"No variance added{whose}", advice, is_empty))
    # A program was found in what is new, however little that is, and tested there against noise.
    if "variance" in fit and not fit.result.has_programs:
        advice = f"Under {_LEAST_NEW_SHARE:.0%} of the variance is new: see the adjusted variance."
        is_old = fit["adjusted_variance"] < _LEAST_NEW_SHARE * fit["variance"]
        doubts.append(("Largely repeats earlier components", advice, is_old))
    if "tied_weight" in fit:
        advice = f"Most of the weight is on {TIES}. Leave them out, with --normalise or --top."
        doubts.append(("Rests on tied values", advice, rests_on_ties(fit["tied_weight"])))
    if "is_noise" in fit:
        advice = "Shuffled data give sets that are as strong."
        doubts.append(("No more than noise", advice, fit["is_noise"]))
    if "still_rising" in fit:
        advice = (
            "Held-out variance is still rising where the search ended, so the recommended size is "
            "no optimum. Choose a size that you can interpret, or search further."
        )
        doubts.append(("No best number of features", advice, fit["still_rising"]))
    if "held_out_variance" in fit:
        advice = "Unrelated features can give as much, so the recommended size means little."
        doubts.append(("Held-out variance is no more than noise", advice, fit.noise()[1]))
    if "reproducibility" in fit:
        advice = (
            f"Reproducibility is under {_LEAST_REPRODUCIBILITY:.2f}: other samples would give "
            "partly other features."
        )
        is_low = fit["reproducibility"].round(2) < _LEAST_REPRODUCIBILITY  # As it is shown.
        doubts.append(("Unstable", advice, is_low))
    if "p_value" in fit:
        title, advice = "No more than noise", f"The permutation p-value is over {_NOISE_LEVEL}."
        if 1 / (1 + fit["null_variance"].shape[1]) > _NOISE_LEVEL:
            title = "Too few permutations to tell"
            advice += " With so few it cannot be lower: raise --permutations."
        doubts.append((title, advice, fit["p_value"] > _NOISE_LEVEL))
    return doubts


def _batches(links: Sequence[Association], n_fits: int) -> list[tuple[str, str, Mask]]:
    """The level is shared among the fits, or hundreds of groups would always raise an alarm."""
    return [
        (
            "Possible batch effect",
            f"“{shortened(link.annotation)}” accounts for {_NOTABLE_SHARE:.0%} or more of the "
            "variance of the scores. Check whether it goes with the biology, and see "
            "--remove-batch.",
            (link.p_value < LEVEL / n_fits) & (link.share >= _NOTABLE_SHARE),
        )
        for link in links
        if link.is_technical
    ]


def _some(places: Sequence[str]) -> str:
    more = len(places) - _MOST_PLACES
    return "; ".join(places[:_MOST_PLACES]) + (f"; and {more:,} more" * (more > 0))
