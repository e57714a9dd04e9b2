"""Every example runs as a user would run it, and finds what it says that it finds."""

import ast
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """run("quickstart.py", *arguments) gives what the script printed."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    yield run
    plt.close("all")


def number_after(words, output):
    return float(re.search(rf"{words}\s+(\d+(?:\.\d+)?)", output)[1])


def chosen_rank(output):
    return int(re.search(r"Recommended: n_components=(\d+)", output)[1])


def test_no_example_goes_untested():
    source = Path(__file__).read_text(encoding="utf-8")
    names = [path.name for path in EXAMPLES.iterdir() if path.suffix in (".py", ".ipynb")]
    assert names
    assert [name for name in names if f'"{name}"' not in source] == []


def test_kinetic_fits_the_four_way_array(run):
    output = run("kinetic.py")
    assert "(64, 12, 10, 60)" in output
    assert number_after("explained variance", output) > 99.87


def test_tucker_rotation_finds_the_planted_traits(run):
    entries = re.findall(r"sample component \d: (.*)", run("tucker_rotation.py"))
    work, leisure = "exam interview deadline", "party dinner holiday"
    planted = [f"tense worried restless {work}", f"angry hostile curt {work}"]
    planted.append(f"cheerful lively warm {leisure}")
    found = [sorted(re.findall(r"[+-](\w+)", entry)) for entry in entries]
    assert sorted(found) == sorted(sorted(words.split()) for words in planted)


def test_outliers_and_uncertainty_finds_what_it_planted(run):
    output = run("outliers_and_uncertainty.py")
    planted, found = (re.search(f"{word}:.*", output)[0] for word in ("Planted", "Found"))
    assert len(re.findall(r"\d+", planted)) == 4
    assert re.findall(r"\d+", found) == re.findall(r"\d+", planted)
    assert 88 <= number_after("The intervals cover", output) <= 99


def test_readme_figure_is_wide_and_small(run):
    assert number_after("truth is", run("readme_figure.py", "figure.png")) > 0.99
    for path in (Path("figure.png"), EXAMPLES.parent / "docs" / "images" / "components.png"):
        image = plt.imread(path)
        assert image.shape[1] > 3 * image.shape[0]
        assert image[..., :3].std() > 0.2
        assert path.stat().st_size < 150_000


def test_the_notebook_goes_from_files_to_concentrations(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then shows figures inline
    notebook = nbformat.read(EXAMPLES / "fluorescence.ipynb", as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    report = "ranks.best_n_components, joint.n_components, errors.to_numpy().T.tolist()"
    notebook.cells.append(nbformat.v4.new_code_cell(f"print(({report}))"))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 8
    rank, joint_rank, (new, naive, together) = ast.literal_eval(outputs[-1].text)
    assert (rank, joint_rank) == (3, 4)
    # Concentrations run from 1 to 10.
    assert max(new) < 0.05
    assert max(naive) > 1
    assert max(together) < 0.05
