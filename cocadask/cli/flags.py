"""Turn declared options into flags."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import Field, fields
from typing import Any, TypeVar

import click

from cocadask.errors import listing
from cocadask.options.declare import NAMES, PATH, SWITCH, Options, flag_of

F = TypeVar("F", bound=Callable[..., Any])


class Command(click.Command):
    """A command whose help lists its flags under the titles of their groups."""

    allow_extra_args = True  # For `parse_args` to refuse, with the remedy.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            extra = super().parse_args(ctx, args)
        except click.UsageError as error:
            error.ctx = ctx  # Which the parser's own errors lack.
            raise
        if extra:
            remedy = "Give a list with commas and no spaces, and quote a name that has spaces."
            if "source" in ctx.params:
                remedy += " To use several files, join them first with 'cocadask ingest'."
            ctx.fail(f"There is no place for {listing(extra)}. {remedy}")
        return extra

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[getattr(parameter, "title", "Options")].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class _Flag(click.Option):
    def __init__(self, *names: Any, title: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.title = title


def flags(*groups: type[Options], only: Collection[str] = ()) -> Callable[[F], F]:
    """Add a flag for each option of some sections."""
    options = [(group, declared) for group in groups for declared in fields(group)]
    return flags_of([pair for pair in options if not only or pair[1].name in only])


def flags_of(options: Sequence[tuple[type[Options], Field[Any]]]) -> Callable[[F], F]:
    """Values stay text, for the option itself to check."""

    def decorate(command: F) -> F:
        for group, declared in reversed(options):
            kind, help = declared.metadata["kind"], declared.metadata["help"]
            if kind is SWITCH:
                settings: dict[str, Any] = {"is_flag": True}
            else:
                settings = {"metavar": kind.metavar, "type": str}
                help += "" if declared.default is None else f" [default: {declared.default}]"
            if kind in (NAMES, PATH):
                settings.update(multiple=True, callback=_joined if kind is NAMES else _single)
            settings.update(cls=_Flag, title=group.title)
            add = click.option(
                flag_of(declared), declared.name, default=None, help=help, **settings
            )
            command = add(command)
        return command

    return decorate


def _joined(context: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) if values else None


def _single(context: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    """A repeated number overrides the earlier one, but a repeated file would be left unread."""
    if len(values) > 1:
        context.fail(f"{flag.opts[0]} takes one file. Combine {listing(values)} first.")
    return values[0] if values else None


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given. The others keep the defaults that their options declare."""
    return {name: value for name, value in values.items() if value is not None}


def output(metavar: str, default: str | None = None) -> Callable[[F], F]:
    """The flags of a command that writes something."""

    def decorate(command: F) -> F:
        help = "Replace an earlier result at the output, once the new one is complete."
        command = click.option("--force", is_flag=True, help=help)(command)
        settings: dict[str, Any] = (
            {"required": True} if default is None else {"default": default, "show_default": True}
        )
        where = click.option("-o", "--output", metavar=metavar, help="Where to write.", **settings)
        return where(command)

    return decorate


def table_output(command: F) -> F:
    """The flags of a command that prints a table."""
    command = click.option("--force", is_flag=True, help="Replace an earlier table.")(command)
    help = "Also write the table there, tab-separated."
    return click.option("-o", "--output", metavar="TABLE.tsv", help=help)(command)


dry_run = click.option(
    "--dry-run", is_flag=True, help="Print the stages, tasks, memory and disk, and do no work."
)
