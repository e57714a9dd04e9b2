"""What the import contracts cannot see: the upper layers use a model's interface alone."""

import ast
from pathlib import Path

import pytest

import skmultiway
from skmultiway import decomposition
from skmultiway.decomposition._base import BaseDecomposition

ROOT = Path(skmultiway.__file__).parent
UPPER = ("inspection", "metrics", "rotation", "plot", "model_selection")
MODELS = {
    name
    for name, member in vars(decomposition).items()
    if isinstance(member, type) and issubclass(member, BaseDecomposition)
} | {"BaseDecomposition"}


def offences(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            private = node.attr.startswith("_") and not node.attr.endswith("__")
            if node.attr in MODELS or (private and ast.unparse(node.value) not in ("self", "cls")):
                yield ast.unparse(node)
        elif isinstance(node, ast.alias) and node.name in MODELS:
            yield node.name
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr"):
            name = str(getattr(node.args[1], "value", ""))
            allowed = name == "best_estimator_" or name.endswith("__")
            if not allowed and (name.startswith("_") or name.endswith("_")):
                yield ast.unparse(node)


@pytest.mark.parametrize("package", UPPER)
def test_no_class_of_a_model_and_no_private_attribute(package):
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    assert [
        (path.name, found) for path in paths for found in offences(path.read_text("utf8"))
    ] == []


@pytest.mark.parametrize(
    "source",
    [
        "from skmultiway.decomposition import Tucker3",
        "isinstance(model, skmultiway.PARAFAC)",
        "hasattr(model, 'core_')",
        "self.model._orthonormal",
        "getattr(model, '_labels')",
    ],
)
def test_each_kind_of_offence_is_seen(source):
    assert list(offences(source))


def test_only_plot_asks_for_matplotlib_by_name():
    texts = {path: path.read_text("utf8") for path in ROOT.rglob("*.py")}
    paths = [path for path, text in texts.items() if 'extra("matplotlib' in text]
    users = {path.relative_to(ROOT).parts[0] for path in paths}
    assert users == {"plot"}


def sources():
    return {path.relative_to(ROOT): path.read_text("utf8") for path in ROOT.rglob("*.py")}


def test_every_refusal_is_of_our_class():
    assert [str(path) for path, text in sources().items() if "ValueError(" in text] == []


def test_no_file_is_above_400_lines():
    assert [str(path) for path, text in sources().items() if text.count("\n") > 400] == []


def test_no_file_imports_a_package_that_holds_it():
    """The contract against circles compares siblings, and so does not see this kind."""
    for path, text in sources().items():
        holders = {".".join(("skmultiway", *parent.parts)): parent for parent in path.parents}
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module in holders:
                files = [ROOT / holders[node.module] / alias.name for alias in node.names]
                assert all(f.is_dir() or f.with_suffix(".py").exists() for f in files), path
