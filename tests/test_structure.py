"""No modules import one another in a circle, and no package reads another's private names."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

PACKAGE = Path(__file__).parents[1] / "qmr_qsim"


def circle(package):
    """Grimp also counts imports inside functions and under TYPE_CHECKING."""
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def private_reads(root):
    """Private names that one top-level package uses, and that only others define."""
    owners, reads = defaultdict(set), []
    for path in sorted(root.rglob("*.py")):
        relative = path.relative_to(root)
        package = relative.parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case (
                    ast.FunctionDef(name=name)
                    | ast.ClassDef(name=name)
                    | ast.Name(id=name, ctx=ast.Store())
                    | ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store())
                ):
                    owners[name].add(package)
                case ast.Attribute(attr=name) | ast.alias(name=name):
                    reads.append((package, name, f"{relative.as_posix()}:{node.lineno}"))
    return sorted(
        f"{place} {name}"
        for package, name, place in reads
        if name.startswith("_") and not name.endswith("__")
        if owners[name] and package not in owners[name]
    )


@pytest.fixture
def tangled(tmp_path, monkeypatch):
    root = tmp_path / "tangled"
    root.mkdir()
    (root / "__init__.py").touch()
    (root / "a.py").write_text(
        "from typing import TYPE_CHECKING\n"
        "if TYPE_CHECKING:\n    from .b import _hidden\n"
        "class A:\n    _field: int\n"
    )
    (root / "b.py").write_text("def _hidden():\n    from .a import A\n    return A()._field\n")
    monkeypatch.syspath_prepend(tmp_path)
    return root


def test_the_checks_find_planted_faults(tangled):
    assert set(circle("tangled")) == {"tangled.a", "tangled.b"}
    assert private_reads(tangled) == ["a.py:3 _hidden", "b.py:3 _field"]


def test_no_modules_import_one_another_in_a_circle():
    assert circle("qmr_qsim") == []


def test_no_package_reads_the_private_names_of_another():
    assert private_reads(PACKAGE) == []
