"""Data flows one way, and importing costs little and changes nothing."""

import ast
import sys
from graphlib import TopologicalSorter

import pytest
from launching import ROOT, run

LAYERS = [
    {"errors", "arrays", "version"},
    {"parallel", "storage"},
    {"tensors"},
    {"axes"},
    {"adaptive"},
    {"operators"},
    {"equations"},
    {"control", "methods"},
    {"paper"},
    {"settings"},  # so nothing before it can ask what kind of input it has
    {"targets"},
    {"solving"},
    {"assembly"},
    {"continuum"},
    {"results", "checkpoints"},
    {"exports"},
    {"runs", "provenance", "verification"},
    {"api", "sweep", "refinement"},
    {"plots"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "fracmpi"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_each_layer_imports_only_from_those_before_it():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("fracmpi.")}
        assert all(LEVEL[name] < LEVEL[layer] for name in used - {layer}), (path, used)


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = {name: set(imports(path)) for name, path in MODULES.items()}
    TopologicalSorter(graph).prepare()  # raises an error that lists the circle


def test_one_module_imports_mpi4py():
    users = [p for p in PACKAGE.rglob("*.py") if any(n.startswith("mpi4py") for n in imports(p))]
    assert users == [PACKAGE / "parallel" / "mpi.py"]


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("import fracmpi.cli as c; c.fracmpi.main(['--help'], standalone_mode=False)", "numpy"),
        (
            "import fracmpi; fracmpi.solve('inputs/directional_3d.toml')",
            "scipy matplotlib mpi4py fracmpi.operators.kronecker fracmpi.control.optimiser",
        ),
    ],
)
def test_slow_modules_stay_unloaded(statement, absent):
    script = f"{statement}; import sys; print('loaded', *sys.modules.keys() & {absent.split()})"
    assert run([sys.executable, "-c", script], cwd=ROOT).stdout.splitlines()[-1] == "loaded"
