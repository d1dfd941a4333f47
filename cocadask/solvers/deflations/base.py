"""What a deflation must say."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from cocadask.data import Floats
from cocadask.solvers.operator import Operator


class Deflation(ABC):
    removes_signal: ClassVar[bool] = False  # Whether no other features can give a score again.

    @abstractmethod
    def deflate(self, operator: Operator, vector: Floats) -> Operator | None:
        """The operator without the component of a unit vector, or None if that had nothing."""

    @abstractmethod
    def directions(
        self, undeflated: Operator, earlier: Sequence[Floats], vectors: Floats
    ) -> Floats:
        """For each row v, the u for which u'Ru is v'Rv on R deflated by the earlier components.

        Cross-validation measures the variance of u in samples that were held out.
        """
