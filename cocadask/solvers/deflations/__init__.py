"""The ways to take a component out of a matrix, so that the next can be found."""

from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.deflations.projection import Projection
from cocadask.solvers.deflations.schur import Schur

DEFLATIONS: dict[str, Deflation] = {
    "projection": Projection(),
    "schur": Schur(),
}
