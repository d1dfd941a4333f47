"""Describe options in docstrings from their one declaration, which also gives the flags' help."""

import inspect
import re
import textwrap
from dataclasses import fields
from typing import Any, TypeVar

from cocadask.analysis.options import SECTIONS
from cocadask.options.declare import flag_of
from cocadask.options.model import Model
from cocadask.options.new_data import Scoring
from cocadask.options.programs import Programs
from cocadask.options.resources import Resources

T = TypeVar("T")

# Where two sections declare one name, the later counts.
_OPTIONS = {
    option.name: option
    for kind in (Programs, Scoring, Resources, Model, *SECTIONS)
    for option in fields(kind)
}
_NAMES = {flag_of(option): name for name, option in _OPTIONS.items()}
_SECTION = re.compile(r"(?<=^Parameters\n----------\n).*?(?=\n\n\w[^\n]*\n---|\Z)", re.S | re.M)


def with_options(public: T) -> T:
    """Add each option that a docstring does not describe to its section of parameters."""
    docstring = inspect.cleandoc(public.__doc__ or "")
    if section := _SECTION.search(docstring):  # Python can be told to drop docstrings.
        own = {entry.split()[0]: entry for entry in re.split(r"\n(?=\S)", section[0])}
        parameters = inspect.signature(public).parameters.values()  # type: ignore[arg-type]
        entries = [own.get(p.name) or _entry(p.name, p.default) for p in parameters]
        public.__doc__ = docstring.replace(section[0], "\n".join(filter(None, entries)))
    return public


def _entry(name: str, default: Any) -> str | None:
    if name not in _OPTIONS:
        return None
    declared = _OPTIONS[name].metadata
    text = re.sub(
        r"--[a-z\d-]+", lambda flag: f"`{_NAMES.get(flag[0], flag[0])}`", declared["help"]
    )
    text = re.sub(r"\[default: (.*)\]", r"Default: \1.", text).replace("|v|", "abs(v)")
    if (letter := declared["kind"].metavar) in ("N", "X"):  # What the flag's help calls the value.
        text = re.sub(rf"\b{letter}\b", f"`{name}`", text)
    ending = "optional" if default is None else f"default {default!r}"
    lines = textwrap.wrap(text, 88, initial_indent="    ", subsequent_indent="    ")
    return "\n".join([f"{name} : {declared['kind'].expected}, {ending}", *lines])
