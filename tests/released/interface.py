"""The public interface as JSON, in a form in which additions are further keys."""

import inspect
import re

import click

import cocadask
from cocadask.cli.commands import cocadask as commands

METHODS = ("fit", "fit_transform", "transform")


def signature(function):
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if p.kind is p.KEYWORD_ONLY else f"{p.kind.description} {position}"
        found[p.name] = f"{place}, " + ("required" if p.default is p.empty else repr(p.default))
    return found


def public(name):
    value = getattr(cocadask, name)
    if inspect.ismodule(value):
        return {name: {"parameters": signature(getattr(value, name))} for name in value.__all__}
    if not callable(value):
        return {"type": type(value).__name__}
    if not inspect.isclass(value):
        return {"parameters": signature(value)}
    bases = [base.__name__ for base in value.__mro__[1:-1] if not base.__name__.startswith("_")]
    if issubclass(value, Exception):
        return {"bases": dict.fromkeys(bases, True)}
    return {
        "bases": {base: True for base in bases if base in ("BaseEstimator", "TransformerMixin")},
        "parameters": signature(value),
        **{method: {"parameters": signature(getattr(value, method))} for method in METHODS},
    }


def flags(command):
    """Choices and defaults are read from the help, where users read them."""
    context = click.Context(command, **commands.context_settings)
    found = {"arguments": []}
    for p in command.get_params(context):
        if isinstance(p, click.Argument):
            found["arguments"].append("one" if p.nargs == 1 else "several")
            continue
        usage, help = p.get_help_record(context)
        flag = {"switch": p.is_flag, "required": p.required}
        if p.multiple:
            flag["repeats"] = True
        if choices := re.search(r"\[(\w+(?:\|\w+)+)]", usage):
            flag["choices"] = dict.fromkeys(choices[1].split("|"), True)
        if default := re.search(r"\[default: ([^\s;\]]+)[;\]]", help):
            flag["default"] = default[1]
        found |= dict.fromkeys(p.opts, flag)
    return found


def interface():
    named = {"cocadask": commands, **commands.commands}
    return {
        "python": {name: public(name) for name in cocadask.__all__},
        "commands": {name: flags(command) for name, command in named.items()},
    }
