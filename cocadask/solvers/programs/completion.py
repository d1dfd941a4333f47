"""Add the weaker members of a module, which the choice of size leaves out.

Merit has to keep a program from growing into the next one, and so it also cuts off features that
follow the program alone but less closely. Those differ from the next program's in one way: once the
score is regressed out, they no longer correlate with each other.
"""

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.programs.sizes import Module, settled
from cocadask.solvers.vectors import unit

# A newcomer correlates with the score by at least this share of what members do,
_CLOSE = 0.6
# and then with no other outsider by more than this share of that.
_ALONE = 0.5


def completed(matrix: Floats, module: Module, most: int, chance: float) -> Module:
    """`matrix` holds the module and its nearest outsiders, and unrelated ones reach `chance`."""
    members, weights, diagonal = module.members, module.weights, matrix.diagonal()
    outsiders = np.setdiff1d(np.arange(len(matrix)), members)
    if len(members) < 2 or not len(outsiders):
        return module
    image = weights @ matrix[members]
    variance = weights @ image[members]
    # Each member is compared with the score of the others.
    own = weights * diagonal[members]
    others = variance - weights * (2 * image[members] - own)
    typical = np.mean(
        (image[members] - own) / np.sqrt(diagonal[members] * np.maximum(others, 1e-12))
    )

    closeness = image[outsiders] / np.sqrt(diagonal[outsiders] * variance)
    rest = (
        matrix[np.ix_(outsiders, outsiders)]
        - np.outer(image[outsiders], image[outsiders]) / variance
    )
    scale = np.sqrt(np.maximum(rest.diagonal(), 1e-12))
    partial = rest / np.outer(scale, scale) - np.eye(len(rest))
    joins = (closeness >= max(_CLOSE * typical, chance)) & (
        partial.max(axis=1) < _ALONE * closeness
    )
    newcomers = outsiders[joins][np.argsort(-closeness[joins], kind="stable")]
    if not (newcomers := newcomers[: most - len(members)]).size:
        return module
    members = np.union1d(members, newcomers)
    grown = Module(members, unit(image[members]), module.history)
    return module if (found := settled(matrix, grown)) is grown else found
