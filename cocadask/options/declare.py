"""How an option is declared: a dataclass field that carries its help text and its check."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from cocadask.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Kind:
    """A kind of value. `convert` takes a Python value or a flag's text, or raises ValueError."""

    expected: str
    metavar: str
    convert: Callable[[Any], Any]


@dataclass(frozen=True)
class InMemory:
    """A Python object in the place of a file. It counts by a digest of its content."""

    value: Any
    digest: str

    def __str__(self) -> str:
        return f"in memory: {self.digest}"


def option(default: T, kind: Kind, help: str, *, flag: str | None = None) -> T:
    """Declare a field of an `Options` class. Its flag is its name with hyphens, unless given."""
    return field(default=default, metadata={"kind": kind, "help": help, "flag": flag})


def flag_of(declared: Field[Any]) -> str:
    return str(declared.metadata["flag"] or "--" + declared.name.replace("_", "-"))


def named(name: str, flag: str | None = None) -> str:
    """An option as messages name it, for users of Python and of the command line alike."""
    return f"{name} ({flag or '--' + name.replace('_', '-')})"


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options, checked and converted on construction."""

    title: ClassVar[str] = "Options"  # Their heading in a command's help.

    def __post_init__(self) -> None:
        for declared in fields(self):
            value, kind = getattr(self, declared.name), declared.metadata["kind"]
            if value is None and declared.default is None:
                continue
            try:
                object.__setattr__(self, declared.name, kind.convert(value))
            except (TypeError, ValueError):
                raise InputError(
                    f"{self.named(declared.name)} must be {kind.expected}, not {value!r:.60}."
                ) from None
        self.check()

    def check(self) -> None:
        """Refuse options that contradict each other."""

    def require(self, needed: str, *names: str, value: str | None = None) -> None:
        """Refuse options that mean nothing without another, or without one value of it."""
        setting = getattr(self, needed)
        is_absent = setting != value if value else setting in (None, False)
        if is_absent and (idle := [name for name in names if name in self.identity()]):
            raise InputError(
                f"{self.named(idle[0])} has no effect without {self.named(needed)}"
                f"{f' set to {value!r}' if value else ''}. Give both, or neither."
            )

    @classmethod
    def named(cls, name: str) -> str:
        return named(name, flag_of(cls.__dataclass_fields__[name]))

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build the group from those entries of `values` that it declares."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    def identity(self) -> dict[str, Any]:
        """What sets this job apart. Leaving out defaults keeps it the same as options are added.

        Files are left out too: they count by their content.
        """
        record = self.record()
        return {
            f.name: record[f.name]
            for f in fields(self)
            if record[f.name] != f.default and not self._is_file(f)
        }

    def files(self) -> list[str]:
        return [getattr(self, f.name) for f in fields(self) if self._is_file(f)]

    def _is_file(self, declared: Field[Any]) -> bool:
        value = getattr(self, declared.name)
        return declared.metadata["kind"] is PATH and not isinstance(value, InMemory | None)

    def record(self) -> dict[str, Any]:
        """The options as JSON values, for provenance."""
        values = {declared.name: getattr(self, declared.name) for declared in fields(self)}
        return {
            k: str(v) if isinstance(v, InMemory) else np.asarray(v).tolist()
            for k, v in values.items()
        }


def changed(settings: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass that holds groups of options, with other values for some options."""
    groups = {
        name: replace(group, **own)
        for name, group in vars(settings).items()
        if isinstance(group, Options)
        if (own := {key: value for key, value in values.items() if key in vars(group)})
    }
    return replace(settings, **groups) if groups else settings


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def integer(least: int) -> Kind:
    def convert(value: Any) -> int:
        _require(isinstance(value, str | numbers.Integral) and not isinstance(value, bool))
        _require(int(value) >= least)
        return int(value)

    return Kind(f"a whole number of at least {least}", "N", convert)


def number(expected: str, allowed: Callable[[float], bool], metavar: str = "X") -> Kind:
    def convert(value: Any) -> float:
        _require(not isinstance(value, bool))
        _require(math.isfinite(float(value)) and allowed(float(value)))
        return float(value)

    return Kind(expected, metavar, convert)


def choice(*words: str) -> Kind:
    def convert(value: Any) -> str:
        _require(isinstance(value, str) and value in words)
        return str(value)

    return Kind(" or ".join(map(repr, words)), f"[{'|'.join(words)}]", convert)


def text(metavar: str) -> Kind:
    def convert(value: Any) -> str:
        _require(
            isinstance(value, str | numbers.Integral)
            and not isinstance(value, bool)
            and value != ""
        )
        return str(value)

    return Kind("text", metavar, convert)


def one_or_each(kind: Kind) -> Kind:
    """One value, or a tuple of them from a sequence or from text with commas."""

    def convert(value: Any) -> Any:
        if isinstance(value, str) and "," in value:
            value = value.split(",")
        if np.ndim(value) == 0:
            return kind.convert(value)
        _require(len(value) > 0)
        return tuple(kind.convert(item) for item in value)

    return Kind(f"{kind.expected}, or a list of them", f"{kind.metavar}[,...]", convert)


def names_in(value: str | tuple[str, ...] | None, known: Collection[str]) -> list[str]:
    """The names that an option of the kind NAMES gives. A known one may hold commas.

    >>> names_in("liver, tumour, breast,lung", {"liver", "tumour, breast"})
    ['liver', 'tumour, breast', 'lung']
    """
    if not isinstance(value, str):
        return list(value or ())
    pieces, names = value.split(","), []
    while pieces:
        runs = [",".join(pieces[:count]) for count in range(len(pieces), 0, -1)]
        found = [name for run in runs for name in (run, run.strip()) if name in known]
        names.append(found[0] if found else pieces[0].strip())
        del pieces[: names[-1].count(",") + 1]
    return list(dict.fromkeys(names))


def _names(value: Any) -> Any:
    """Text stays whole: only the data can tell whether its commas part names."""
    name = text("NAME")
    return name.convert(value) if isinstance(value, str) else one_or_each(name).convert(value)


def _switch(value: Any) -> bool:
    _require(isinstance(value, bool | np.bool_))
    return bool(value)


SWITCH = Kind("true or false", "", _switch)
NAMES = Kind("a name, or a list of them", "NAME[,...]", _names)
PATH = Kind("a path", "FILE", lambda v: v if isinstance(v, InMemory) else os.fspath(v))
