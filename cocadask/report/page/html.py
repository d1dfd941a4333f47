"""A result as one HTML page that needs no other file, no network and no script."""

import re
from io import BytesIO
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cocadask._version import __version__
from cocadask.errors import counted
from cocadask.options.resources import format_bytes
from cocadask.report.association import LEVEL
from cocadask.report.files import check_page, destination, publish
from cocadask.report.names import shortened
from cocadask.report.page.sections import sections
from cocadask.report.result import open_result
from cocadask.store.location import Location, shown


def write_report(result: Location, output: Location, *, force: bool = False) -> Path:
    """Write the report of a fit or tune store, and return its path.

    `force` replaces an earlier report, but no other file.
    """
    opened = open_result(result, ("fit", "tune"))
    path = destination(output, result)
    check_page(path, force)
    inputs = opened.provenance.get("inputs", [])
    page = _environment().get_template("page.html")
    html = page.render(
        sections(opened),
        result=opened,
        provenance=opened.provenance,
        options=opened.options,
        # Data from Python have no file to be named after.
        title=_file_name(inputs[0]["source"] if "fingerprint" in inputs[0] else shown(result)),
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
    environment.globals.update(version=__version__, level=LEVEL)
    return environment


def _show(number: float, form: str = ",") -> str:
    return format(number, form).replace("-", "\N{MINUS SIGN}") if number == number else "n/a"


def _file_name(source: str) -> str:
    return re.split(r"[/\\]", source.rstrip("/\\"))[-1]
