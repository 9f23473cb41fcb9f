"""The rules of docs/architecture.md: imports point down, in no cycle, and privates stay so."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "jaxsel"
LAYERS = [
    "cli",
    "io",
    "studies",
    "models",
    "results",
    "report",
    "inference",
    "design",
    "formula",
    "data smooths",
    "execution",
    "engine",
    "likelihoods",
    "copulas margins",
    "compiling",
    "numerics stacked",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
ALIASES = {f"jaxsel.results.{name}" for name in ("bayesian", "sliced", "twostep")}
"""Released import paths of classes that live with their estimators."""
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_lbllist"}  # of named tuples, and of pandas

TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Wherever they stand: in a function and under TYPE_CHECKING too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in TREES else node.module


@pytest.mark.parametrize("layer", RANK)
def test_imports_point_down(layer):
    modules = [name for name in TREES if name.split(".")[1:2] == [layer] and name not in ALIASES]
    assert modules
    for module in modules:
        for name in imports(module):
            top, target, *_ = [*name.split("."), None]
            if top == "jaxsel" and layer != "cli":
                assert target, f"{module} imports the whole package"
                assert target == layer or RANK.get(target, 99) > RANK[layer], (module, name)
            if RANK[layer] >= RANK["execution"] and layer != "compiling":
                assert top not in ("pandas", "warnings", "formulaic"), (module, name)


def test_no_files_import_each_other_in_a_cycle():
    graph = {module: set(imports(module)) & set(TREES) for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)
    assert not ALIASES & set().union(*graph.values())


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in OF_LIBRARIES


def test_no_module_reads_the_private_names_of_another():
    found = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names = [a.attr for a in attributes if ast.unparse(a.value) not in ("self", "super()")]
        names += [a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]
        found += [(module, name) for name in names if is_private(name) and name not in own]
    assert not found
