"""help() tells all of the public interface."""

import inspect
import re

import pytest

import cocadask
from cocadask.api.docstrings import with_options

NAMED = {name: getattr(cocadask, name) for name in cocadask.__all__}
NAMED |= {f"plot.{name}": getattr(cocadask.plot, name) for name in cocadask.plot.__all__}
PUBLIC = {
    name: value
    for name, value in NAMED.items()
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
}


def described(public):
    """The parameters that have a type and a description, in their order."""
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(public), re.S | re.M)
    return re.findall(r"^(\w+) : \S.*\n    \S", section[1], re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_the_result_and_an_example_are_there(name):
    public = PUBLIC[name]
    assert described(public) == list(inspect.signature(public).parameters)
    text = inspect.getdoc(public)
    assert ("Attributes\n" if inspect.isclass(public) else "Returns\n") in text
    assert ">>> " in text.partition("Examples\n")[2]


def test_an_undescribed_parameter_would_be_noticed():
    @with_options
    def function(data, radius=None, unheard_of=1):
        """Summary.

        Parameters
        ----------
        data : array
            Its own text.
        """

    assert described(function) == ["data", "radius"]


def test_options_are_called_by_their_python_names():
    assert not re.search(r"\s--[a-z]", cocadask.fit.__doc__)
    assert "instead of `sparsity`" in cocadask.fit.__doc__
