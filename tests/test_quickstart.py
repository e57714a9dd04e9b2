"""What `make demo` runs: from a simulation, an array or a folder of exports to a report."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.plot._report import parts

SCRIPT = Path(__file__).parent.parent / "examples" / "quickstart.py"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """run(*arguments) gives what the script printed. The report's own tests draw its figures."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(parts, "_render", lambda title, draw: parts.Image(title, "", 1))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT.name, *map(str, arguments)])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return capsys.readouterr().out

    return run


def number_after(words, output):
    return float(re.search(rf"^{words}\s*(\d+(?:\.\d+)?)", output, re.M)[1])


def written_page(output):
    return Path(re.search("The report is in (.*)", output)[1]).read_text("utf-8")


def test_it_recovers_its_simulation_and_says_where_the_report_is(run):
    output = run("--max-components", 4)
    assert number_after("Recommended: n_components=", output) == 3
    assert number_after("match with truth", output) > 0.99
    assert "<h1>PARAFAC with 3 components</h1>" in written_page(output)


@pytest.mark.parametrize("name", ["array.npy", "arrays.npz"])
def test_an_array_file(run, name):
    X, truth = make_parafac((12, 10, 8), 2)
    np.save("array.npy", X)
    np.savez("arrays.npz", wavelengths=np.arange(10), spectra=X)
    output = run(name, "--max-components", 3, "--report", "mine.html")
    noise = np.sum((X - np.einsum("ir,jr,kr->ijk", *truth)) ** 2)
    assert number_after("Recommended: n_components=", output) == 2
    assert 0.8 * noise < number_after("sum of squares", output) < noise
    assert written_page(output) == Path("mine.html").read_text("utf-8")


def test_a_folder_of_exports_loses_its_blank_and_its_scatter(run):
    X, _ = make_fluorescence((6, 26, 13), 2, as_dataarray=True)
    X = X.where(X.emission > X.excitation, 0) + 50 * X.max() * (abs(X.emission - X.excitation) < 8)
    Path("exports").mkdir()
    for name, sample in zip(["Blank", *"abcde"], X, strict=True):
        sample.to_pandas().to_csv(f"exports/{name}.csv")
    output = run("exports", "--max-components", 3)
    assert "shape (5, 26, 13)" in output
    assert number_after("Recommended: n_components=", output) == 2
    assert number_after("sum of squares", output) < float(X.max()) ** 2  # less than one such cell
    assert "Blank" not in written_page(output)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("text.npy", "no .npy or .npz file"),
        ("matrix.npy", "three or more"),
        ("no.npy", "No such"),
        ("empty", "no file in"),
    ],
)
def test_it_says_what_is_wrong_with_a_file(run, capsys, name, cause):
    Path("text.npy").write_text("1,2,3\n")
    Path("empty").mkdir()
    np.save("matrix.npy", np.eye(4))
    with pytest.raises(SystemExit) as stop:
        run(name)
    assert stop.value.code == 1
    assert re.search(f"Cannot use {name}: .*{cause}", capsys.readouterr().err)
