"""What the studies share: a YAML config, with flags that override it."""

import argparse
import difflib
from pathlib import Path

import yaml

CONFIGS = Path(__file__).resolve().parents[1] / "configs"


def whole(least):
    return f"a whole number of at least {least}", lambda x: type(x) is int and x >= least


def one_of(*words):
    return f"one of {', '.join(map(repr, words))}", lambda x: x in words


def list_of(expected, holds):
    def all_hold(x):
        return isinstance(x, list) and x and all(map(holds, x)) and len(set(x)) == len(x)

    return f"a list without repeats, each entry {expected}", all_hold


def settings(
    description: str, default_config: str, rules: dict, **flags: type
) -> argparse.Namespace:
    """A study's default config, updated by the config and the flags on the command line.

    `rules` gives for some keys what their value must be, and a test of that.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("config", nargs="?", type=Path, help=f"default: configs/{default_config}")
    parser.add_argument("-o", "--output", type=Path, help="folder for the results")
    for name, kind in flags.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help="overrides the config")
    given = vars(parser.parse_args())

    values: dict = {}
    for config in filter(None, [CONFIGS / default_config, given.pop("config")]):
        try:
            entries = dict(yaml.safe_load(config.read_text()))
        except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
            parser.error(f"cannot read {config}: {error}")
        for key in entries.keys() - values.keys() if values else ():
            nearest = difflib.get_close_matches(str(key), values, n=1, cutoff=0)
            parser.error(f"{config} has the unknown key {key!r}. Did you mean {nearest[0]!r}?")
        for key, kind in {"output": Path, **flags}.items():
            if kind is Path and entries.get(key):
                entries[key] = (config.parent / entries[key]).resolve()
        values.update(entries)
    values.update({name: value for name, value in given.items() if value is not None})
    for key, (expected, holds) in rules.items():
        if not holds(values[key]):
            parser.error(f"{key} must be {expected}, not {values[key]!r}")
    values["output"].mkdir(parents=True, exist_ok=True)
    return argparse.Namespace(**values)
