"""A result as one HTML page that needs no other file, no network and no script."""

import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cocadask._version import __version__
from cocadask.analysis.association import LEVEL
from cocadask.analysis.result import Result, Source, open_result
from cocadask.errors import counted
from cocadask.names import shortened
from cocadask.options.resources import format_bytes
from cocadask.readers.side_tables.gmt import Collection
from cocadask.report.enrichment import FALSE_DISCOVERY_RATE, matches
from cocadask.report.files import check_page, destination, publish
from cocadask.report.heatmap import LIMIT
from cocadask.report.page.sections import sections
from cocadask.store.location import Location, shown, writable_path


def write_report(
    result: Source, output: Location, collections: Sequence[Collection] = (), *, force: bool = False
) -> Path:
    """Write the report of a fit or tune store, and return its path.

    `force` replaces an earlier report, but no other file.
    """
    opened = open_result(result, ("fit", "tune"))
    path = destination(output, opened.location) if opened.location else writable_path(output)
    check_page(path, force)
    page = _environment().get_template("page.html")
    html = page.render(
        sections(opened, matches(opened, collections)),
        result=opened,
        provenance=opened.provenance,
        options=opened.options,
        title=_title(opened),
    )
    check_page(path, force)  # Drawing leaves time for something to appear.
    publish(BytesIO(html.encode(errors="backslashreplace")), path)
    return path


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("cocadask.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(name=shortened, counted=counted, bytes=format_bytes, show=_show)
    environment.filters.update(breakable=_breakable)
    environment.globals.update(
        version=__version__, level=LEVEL, rate=FALSE_DISCOVERY_RATE, limit=LIMIT
    )
    return environment


def _show(number: float, form: str = ",") -> str:
    return format(number, form).replace("-", "\N{MINUS SIGN}") if number == number else "n/a"


def _breakable(name: str) -> Markup:
    """Lets a line end after an underscore, of which the names of gene sets have many."""
    return Markup("_<wbr>").join(name.split("_"))


def _title(result: Result) -> str:
    """Data from Python have no file to be named after."""
    if studies := result.provenance.get("studies"):
        return counted(len(studies), "study")
    first = result.provenance["inputs"][0]
    source = first["source"] if "fingerprint" in first else shown(result.location or "your data")
    return re.split(r"[/\\]", source.rstrip("/\\"))[-1]
