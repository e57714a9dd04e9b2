"""The examples of the docstrings, the README and the first guide run. `make docs` runs the rest."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import skmultiway

ROOT = Path(__file__).parents[1]
MODULES = ["skmultiway", *(f"skmultiway.{name}" for name in skmultiway._SUBPACKAGES)]
PUBLIC = [(module, name) for module in MODULES for name in import_module(module).__all__]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run_page(name, n_blocks=None):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / name).read_text("utf-8"), re.M | re.S)
    assert blocks
    namespace = {"__name__": "__main__"}
    for block in blocks[:n_blocks]:
        exec(compile(block, name, "exec"), namespace)
    return namespace


def test_the_readme_runs():
    run_page("README.md")


def test_the_fluorescence_study_goes_from_a_folder_to_a_validated_model():
    found = run_page("docs/fluorescence-study.md", n_blocks=2)
    assert found["ranks"].best_n_components == 3
    assert found["halves"].to_frame().min(axis=None) > 0.95
    assert {"fmax.csv", "indices.csv", "lakes.txt"} <= {path.name for path in Path().iterdir()}


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_docstring_examples(module, name):
    public = getattr(import_module(module), name)
    assert inspect.getdoc(public)
    docstrings = [public.__doc__]
    if inspect.isclass(public):
        assert "._" not in public.__module__, "a pickle would name a private module"
        docstrings += [
            inspect.getdoc(member) or ""
            for base in public.__mro__
            for member in (getattr(base, key, None) for key in vars(base) if key[0] != "_")
            if base.__module__.startswith("skmultiway")
            and (inspect.isroutine(member) or isinstance(member, property))
        ]
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for docstring in docstrings:
        runner.run(doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0))
    assert runner.failures == 0


def test_every_page_is_linked():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8").split()
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} - set(index) == {"index"}
