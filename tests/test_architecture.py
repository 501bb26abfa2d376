"""The direction of the imports."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
STAGES = ["atoms", "syntax", "data", "expressions", "binding", "calculus", "recognition", "reductions"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("modeler", "backends", "grammar")
    for path in (ROOT / package).rglob("*.py")
}


def imports(node):
    """All that run, also within functions."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module
    elif not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


GRAPH = {name: set(imports(ast.parse(path.read_text(encoding="utf-8")))) for name, path in MODULES.items()}


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


def test_backends_are_free_of_the_front_end():
    used = {target.split(".")[0] for name in GRAPH if name.startswith("backends") for target in GRAPH[name]}
    libraries = {"numpy", "scipy", "clarabel", "highspy", "threadpoolctl"}
    assert used - sys.stdlib_module_names == {"backends", *libraries}


def test_a_stage_imports_only_earlier_ones():
    rank = {
        name: STAGES.index(stage) for name in MODULES for stage in name.split(".")[1:2] if stage in STAGES
    }
    assert not [(name, target) for name in rank for target in GRAPH[name] if rank.get(target, 0) > rank[name]]


def test_a_small_quadratic_model_loads_no_heavy_library():
    script = (
        "import sys, modeler\n"
        "modeler.solve('var x[3]\\nminimize sumsq(x - [1, 2, 3])\\nsubject to x in simplex')\n"
        "print([name for name in ('scipy', 'sympy', 'pandas', 'clarabel') if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
