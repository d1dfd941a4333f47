"""Imports point down the table of layers in docs/architecture.md, and nowhere else."""

import ast
import inspect
import sys
from pathlib import Path

import pytest

import cocadask
from cocadask.analysis.methods import METHODS

PACKAGE = Path(cocadask.__file__).parent
LAYERS = [
    {"_version", "errors", "data", "names", "progress"},
    {"kernels", "solvers"},
    {"options"},
    {"planning"},
    {"store"},
    {"readers"},
    {"runtime"},
    {"stages"},
    {"prepare"},
    {"analysis"},
    {"jobs"},
    {"workflow"},
    {"report"},
    {"api", "cli", "estimators", "plot", "__init__", "__main__"},
]
# Third-party packages that the lowest layers are confined to, and those that stay in one part.
ONLY = {0: {"numpy"}, 1: {"numpy", "scipy", "threadpoolctl"}, 2: {"numpy"}, 3: {"numpy"}}
HOMES = {"distributed": {"runtime"}, "click": {"cli"}, "sklearn": {"estimators"}}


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
                assert part in HOMES.get(package, {part}), f"{path} imports {package}"


def test_every_public_name_exists_and_is_documented():
    for name in set(cocadask.__all__) - {"__version__"}:
        assert getattr(cocadask, name).__doc__


@pytest.mark.parametrize("name", METHODS)
def test_a_method_takes_every_option_with_its_declared_default(name):
    parameters = inspect.signature(getattr(cocadask, name)).parameters
    for _, option in METHODS[name].declared():
        assert parameters[option.name].default == option.default
