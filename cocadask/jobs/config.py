"""Read and check a YAML config, all before any work starts."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from cocadask.analysis.methods import METHODS
from cocadask.analysis.options import Analysis
from cocadask.errors import InputError
from cocadask.jobs.studies import Study
from cocadask.options.declare import PATH, SWITCH, flag_of
from cocadask.options.queue import Queue
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources
from cocadask.prepare.pipeline import STEPS
from cocadask.readers.listing import expanded, matches
from cocadask.readers.text.lines import encoding_of
from cocadask.store.location import local_path, not_found

_SECTIONS = "analysis", "resources", "cluster"
_TOP_LEVEL = "command", "input", "studies", "output", *_SECTIONS
_OF_A_STUDY = {option.name for option in fields(Reading)} | {
    o.name for s in STEPS for o in fields(s)
}
_NULLS = ("", "~", "null")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WHERE_TO_RUN = ("threads", "workers", "scheduler")
# A line without its value. Text from a web page has no-break spaces there, which YAML rejects.
_AROUND_VALUE = re.compile(
    r"^[ \xa0]*(-[ \xa0]+)?([\w-]+[ \xa0]*:[ \xa0]*)?|\xa0[ \xa0]*(?=#|\r?$)", re.M
)


@dataclass(frozen=True)
class Config:
    inputs: list[str]
    output: Path
    analysis: Analysis
    resources: Resources
    cluster: Queue | None
    gene_sets: tuple[str, ...] = ()
    studies: tuple[Study, ...] = ()  # In the place of `inputs`.

    def overridden(self, flags: Mapping[str, Any]) -> "Config":
        """With resources from flags. One that says where to run overrules the config on that."""
        values = self.resources.record()
        if elsewhere := any(name in flags for name in _WHERE_TO_RUN):
            values |= dict.fromkeys(_WHERE_TO_RUN)
        cluster = None if elsewhere else self.cluster
        return replace(self, resources=Resources.pick(values | dict(flags)), cluster=cluster)


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text, for its option to read.

    YAML by itself would read the group NO as false, 007 as 7, and a time of 1:00:00 as 3600.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value!r} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config(path: str) -> Config:
    """Paths are relative to the config's folder. For a link, that is its target's."""
    try:
        config = _parse(_load(Path(path)), Path(path).resolve().parent)
        _check_linked(Path(path), config)
        return config
    except InputError as error:
        is_about_paths = Path(path).is_symlink() and "Check the path" in str(error)
        raise InputError(f"{path}: {error}{_link_rule(path) if is_about_paths else ''}") from error


def _check_linked(path: Path, config: Config) -> None:
    """A workflow manager stages a config as a link, and its user expects paths to start there."""
    if path.is_symlink():
        named = (file for section in config.analysis.sections() for file in section.files())
        of_studies = (file for study in config.studies for file in study.files)
        for location in (*config.inputs, *named, *of_studies):
            if (place := local_path(location)) is not None and not place.exists():
                raise not_found(location)


def _link_rule(path: str) -> str:
    return (
        f" The config is a link, so its paths start from {Path(path).resolve().parent}, where its "
        "target is. Give absolute paths, or copy the config instead of linking it."
    )


def _load(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from error
    try:
        text = content.decode(encoding_of(content[:1024])).removeprefix("\ufeff")
        text = _AROUND_VALUE.sub(lambda match: match[0].replace("\xa0", " "), text)
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise InputError(f"{place}{error.problem}. Correct the YAML there.") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError("This is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error


def _parse(document: Any, folder: Path) -> Config:
    top = _mapping(document, "The config")
    command = "fit" if top.get("command", "") in _NULLS else str(top["command"])
    if command not in METHODS:
        raise InputError(f"'command' must be {' or '.join(map(repr, METHODS))}, not {command!r}.")
    gene_sets = _gene_sets(top.pop("gene_sets", ""), folder)
    for key in top.keys() - set(_TOP_LEVEL):
        raise _unknown(key, "at the top level", _TOP_LEVEL, command)
    inputs, output = _paths(top.get("input")), top.get("output")
    if "studies" in top and "input" in top:
        raise InputError("'input' and 'studies' each say what to read. Keep one of them.")
    if not (inputs or "studies" in top) or not isinstance(output, str) or output in _NULLS:
        raise InputError(
            "Give 'input', a path or a list of paths, and 'output', a folder. For several studies, "
            "give 'studies' in the place of 'input'."
        )
    if (output_folder := local_path(_resolved(output, folder))) is None:
        raise InputError("'output' is a URL. Give a folder; only 'fit' writes to an object store.")

    analysis, resources, cluster = (_section(top, command, name, folder) for name in _SECTIONS)
    if cluster and (where := [name for name in _WHERE_TO_RUN if name in resources]):
        raise InputError(f"'cluster' and {where[0]!r} each say where to run. Keep one of them.")
    if (scheduler := resources.get("scheduler")) and ":" not in str(scheduler):
        resources["scheduler"] = _resolved(str(scheduler), folder)
    studies: tuple[Study, ...] = ()
    if "studies" in top:
        if analysis.setdefault("within", "study") != "study":
            raise InputError("Each of 'studies' is ranked within itself. Leave out 'within'.")
        # A sample table in `analysis` is one for all studies together.
        shared = {
            name: analysis.pop(name) for name in _OF_A_STUDY - {"sample_table"} if name in analysis
        }
        studies = _studies(top["studies"], shared, command, folder)
    return Config(
        [match for source in inputs for match in _matches(source, folder)],
        output_folder,
        METHODS[command].analysis(analysis),
        Resources.pick(resources),
        Queue.pick(cluster) if cluster else None,
        gene_sets,
        studies,
    )


def _paths(value: Any) -> list[str]:
    """Empty unless the value is a path or a list of them."""
    paths = value if isinstance(value, list) else [value]
    return paths if all(isinstance(path, str) and path not in _NULLS for path in paths) else []


def _studies(entries: Any, shared: dict[str, Any], command: str, folder: Path) -> tuple[Study, ...]:
    from cocadask.readers.file_names import study_names

    if not isinstance(entries, list) or not entries:
        raise InputError("'studies' must be a list, with a line '- input: FILE' for each study.")
    studies = []
    for number, entry in enumerate(entries, 1):
        try:
            studies += _entry(
                {"input": entry} if isinstance(entry, str) else entry, shared, command, folder
            )
        except InputError as error:
            raise InputError(f"Entry {number} of 'studies': {error}") from error
    for file, count in Counter(file for study in studies for file in study.inputs).items():
        if count > 1:
            raise InputError(f"{file} is in {count} of 'studies'. Give each file once.")
    names = iter(study_names([study.inputs[0] for study in studies if not study.name]))
    studies = [replace(study, name=study.name or next(names)) for study in studies]
    for name, count in Counter(study.name for study in studies).items():
        if count > 1:
            raise InputError(f"{count} of 'studies' are called {name!r}. Give each its own 'name'.")
    return tuple(studies)


def _entry(entry: Any, shared: dict[str, Any], command: str, folder: Path) -> list[Study]:
    """Each file is a study, unless a name makes one study of them all."""
    given = dict(_mapping(entry, "It"))
    paths, name = _paths(given.pop("input", None)), given.pop("name", "")
    if not paths or not isinstance(name, str):
        raise InputError("Give 'input', a path or a list of paths, and at most one 'name'.")
    name, spellings = "" if name in _NULLS else name, _spellings(command, "analysis")
    declared = {key: option for key, option in spellings.items() if option.name in _OF_A_STUDY}
    values = shared | _options(given, declared, "in a study", command, folder)
    # An empty value takes back what `analysis` says for all studies.
    values = {key: value for key, value in values.items() if value is not None}
    reading, steps = Reading.pick(values), [step.pick(values) for step in STEPS]
    for step in steps:
        step.check_beside({key for each in steps for key in each.identity()})
    files = [match for path in paths for match in _matches(path, folder)]
    groups = [files] if name else [[file] for file in files]
    return [Study(name, expanded(group), reading, steps) for group in groups]


def _gene_sets(value: Any, folder: Path) -> tuple[str, ...]:
    paths = value if isinstance(value, list) else [value]
    if not all(isinstance(path, str) for path in paths):
        raise InputError("'gene_sets' must be the path of a GMT file, or a list of such paths.")
    return tuple(_resolved(path, folder) for path in paths if path not in _NULLS)


def _section(top: dict[str, Any], command: str, section: str, folder: Path) -> dict[str, Any]:
    content = top.get(section, "")
    given = {} if content in _NULLS else _mapping(content, repr(section))
    values = _options(given, _spellings(command, section), f"in {section!r}", command, folder)
    return {name: value for name, value in values.items() if value is not None}


def _options(
    given: dict[str, Any], declared: dict[str, Field[Any]], place: str, command: str, folder: Path
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in given.items():
        if key not in declared:
            raise _unknown(key, place, (option.name for option in declared.values()), command)
        name, kind = declared[key].name, declared[key].metadata["kind"]
        if values.get(name) is not None:
            raise InputError(f"{name!r} is given twice, in two spellings. Keep one.")
        if value in _NULLS:
            value = None
        elif isinstance(value, str) and kind is SWITCH:
            value = _SWITCHES.get(value.lower(), value)
        elif isinstance(value, str) and kind is PATH:
            value = _resolved(value, folder)
        values[name] = value
    return values


def _spellings(command: str, section: str) -> dict[str, Field[Any]]:
    """An option goes by its Python name, or by its flag without the dashes."""
    options = [option for _, option in METHODS[command].declared()]
    if section != "analysis":
        options = list(fields(Resources if section == "resources" else Queue))
    return {key: option for option in options for key in (option.name, flag_of(option)[2:])}


def _mapping(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{what} must be lines of 'key: value'. See the examples in configs/.")
    return value


def _unknown(key: str, place: str, known: Iterable[str], command: str) -> InputError:
    if key.replace("-", "_") in ("gene_sets", "gene_set", "genesets"):
        return InputError(f"{key!r} does not belong {place}. Give 'gene_sets' at the top level.")
    homes = [name for name in _SECTIONS if key in _spellings(command, name)]
    if homes:
        return InputError(f"{key!r} does not belong {place}. Move it to the section {homes[0]!r}.")
    for other in (name for name in METHODS if key in _spellings(name, "analysis")):
        return InputError(
            f"{key!r} is an option of {other!r}, and the command is {command!r}. Remove it, or "
            f"give 'command: {other}'."
        )
    (nearest,) = get_close_matches(key.lower(), list(known), n=1, cutoff=0)
    return InputError(f"Unknown key {key!r} {place}. Did you mean {nearest!r}?")


def _matches(location: str, folder: Path) -> list[str]:
    return [location] if "://" in location else list(map(str, matches(location, folder)))


def _resolved(location: str, folder: Path) -> str:
    if "://" in location:
        return location
    return str(folder / Path(location).expanduser())
