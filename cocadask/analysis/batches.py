"""Which components follow a batch, beyond what the kinds of sample explain."""

from collections.abc import Iterator

import numpy as np

from cocadask.analysis.association import LEVEL, Association, associate, is_technical
from cocadask.analysis.result import Fit
from cocadask.data import Floats, Indices, Mask, label_texts


def batch_effects(fit: Fit) -> Iterator[tuple[Association, Mask, Mask]]:
    """Each technical annotation; the components that it adds much to; and those that it rules.

    A batch of one kind of sample differs as that kind does, which is no fault of the batch. But
    where it rules most components, as stacked studies do, the user must hear of it all the same.
    The level is shared among the fits, or hundreds of groups would always raise an alarm.
    """
    for link in fit.technical_associations:
        is_clear = link.p_value < LEVEL / len(fit.result.fits)
        if (adds := is_clear & (link.share >= 0.1)).any():
            adds &= _beyond_classes(fit, link) >= 0.2
            rules = is_clear & (link.share > 0.5)
            yield link, adds, rules if rules.sum() > max(1, len(rules) / 2) else rules & adds


def _beyond_classes(fit: Fit, batch: Association) -> Floats:
    """The share of each score's variance that a batch adds to the best other annotation."""
    annotations, scores = fit.result.samples.annotations, fit["scores"][fit.members]

    def kinds_of(link: Association) -> Indices:
        return np.unique(label_texts(annotations[link.annotation][fit.members]), False, True)[1]

    batches = kinds_of(batch)

    def is_nested(link: Association) -> bool:
        """As patients are in batches. They hold all that the batch does, and cannot excuse it."""
        n_cells = len(np.unique(kinds_of(link) * len(batches) + batches))
        return link.n_levels > batch.n_levels and n_cells <= 1.1 * link.n_levels

    classes = [
        link
        for link in fit.associations
        if link.n_levels and link.n_samples >= 0.8 * batch.n_samples
        if not is_technical(link.annotation) and not is_nested(link)
    ]
    added = batch.share.copy()
    best = np.argmax([np.zeros(len(added)), *(c.share * c.is_clear for c in classes)], axis=0) - 1
    for number in np.unique(best[best >= 0]):
        kinds = kinds_of(link := classes[number])
        strata = kinds if fit.strata is None else fit.strata * len(kinds) + kinds
        rest = associate(
            batch.annotation, annotations[batch.annotation][fit.members], scores, strata
        )
        added[best == number] = ((rest.share if rest else 0) * (1 - link.share))[best == number]
    return added
