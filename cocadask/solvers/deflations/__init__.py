"""The ways to take a component out of a matrix, so that the next can be found."""

from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.deflations.projection import Projection

DEFLATIONS: dict[str, Deflation] = {
    "projection": Projection(),
}
