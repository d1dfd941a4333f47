"""Imports point down the table of layers in docs/architecture.md, and nowhere else."""

import ast
import sys
from pathlib import Path

import pytest

import cocadask

PACKAGE = Path(cocadask.__file__).parent
LAYERS = [
    {"_version", "errors", "data", "progress", "options"},
    {"kernels", "solvers"},
    {"store", "readers"},
    {"engine", "prepare"},
    {"workflow"},
    {"api", "cli", "estimators", "report", "__init__", "__main__"},
]
# Third-party packages that the lower layers are confined to, or kept from.
ONLY = {0: {"numpy"}, 1: {"numpy", "scipy"}}
NEVER = {2: {"distributed", "click", "sklearn"}, 3: {"click", "sklearn"}, 4: {"click", "sklearn"}}


def layer_of(name):
    return next(number for number, layer in enumerate(LAYERS) if name in layer)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(p.stem for p in PACKAGE.glob("[a-z]*") if p.stem != "py"))
def test_imports_point_down(part):
    layer = layer_of(part)
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for package, *inner in imports(path):
            if package == "cocadask":
                assert layer_of(inner[0]) <= layer, f"{path} imports {inner[0]}"
            elif package not in sys.stdlib_module_names:
                assert package in ONLY.get(layer, {package}), f"{path} imports {package}"
                assert package not in NEVER.get(layer, ()), f"{path} imports {package}"


def test_every_public_name_exists_and_is_documented():
    for name in set(cocadask.__all__) - {"__version__"}:
        assert getattr(cocadask, name).__doc__
