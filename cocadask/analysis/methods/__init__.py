"""The methods, by the names of their commands."""

from cocadask.analysis.methods.base import Method
from cocadask.analysis.methods.components import Components
from cocadask.analysis.methods.programs import GenePrograms

__all__ = ["METHODS", "Components", "GenePrograms"]

METHODS: dict[str, type[Method]] = {
    "fit": Components,
    "programs": GenePrograms,
}
