"""The package's public names, and the rules of its layout that import-linter cannot see."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import mami
from mami.families.registry import FAMILIES, ModelName
from mami.methods.criteria import CRITERIA

PACKAGE = Path(mami.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
RESULTS = ["Result", "LaeResult", "MmaResult", "JmaResult", "MoptResult", "MataciResult", "Imputations", "Missingness"]


def nodes(kind, outside=()):
    for name, tree in SOURCES.items():
        if not name.startswith(outside):
            yield from ((name, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_checkers_see_the_names_that_load_at_run_time():
    block = next(node for node in SOURCES["__init__.py"].body if isinstance(node, ast.If))
    static = {alias.name: node.module for node in block.body for alias in node.names}
    assert static == {**mami._HOMES, "datasets": "mami"}
    assert set(mami.__all__) - set(static) == {"MamiError", "MamiWarning", "__version__"}
    assert all(getattr(mami, name) for name in static)


def test_importing_loads_no_numerical_library():
    code = "import sys, mami; print([name for name in ('numpy', 'pandas', 'numba') if name in sys.modules])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "[]\n"


@pytest.mark.parametrize("name", RESULTS)
def test_each_result_is_documented_and_has_summary_and_tidy(name):
    result = getattr(mami, name)
    assert all(inspect.getdoc(part) for part in (result, result.summary, result.tidy))


def test_the_type_of_model_lists_the_registry():
    assert get_args(ModelName) == tuple(FAMILIES)


def test_no_import_hides_in_a_function_or_a_string():
    """The package and its command load the rest late, to start quickly; `import_extra` loads optional libraries."""
    late = ("__init__.py", "cli/__init__.py")
    hidden = [
        f"{name}:{node.lineno}"
        for name, function in nodes(ast.FunctionDef, outside=late)
        for node in ast.walk(function)
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "mami"
    ]
    hidden += [name for name, node in nodes(ast.alias, outside=(*late, "errors.py")) if node.name == "import_module"]
    assert hidden == []


@pytest.mark.parametrize(("folder", "names"), [("families/", FAMILIES), ("methods/criteria/", CRITERIA)])
def test_names_are_compared_and_looked_up_only_in_their_own_folder(folder, names):
    def spelt(*parts):
        return any(isinstance(node, ast.Constant) and node.value in names for part in parts for node in ast.walk(part))

    found = [f"{name}:{node.lineno}" for name, node in nodes(ast.Compare | ast.MatchValue, folder) if spelt(node)]
    found += [f"{name}:{node.lineno}" for name, node in nodes(ast.Dict, folder) if spelt(*filter(None, node.keys))]
    assert found == []


def test_no_two_classes_share_a_name():
    names = [node.name for _, node in nodes(ast.ClassDef)]
    assert sorted(name for name in set(names) if names.count(name) > 1) == []
