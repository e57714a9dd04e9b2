import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "tucker_rotation.py"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [str(EXAMPLE), *map(str, arguments)])
        runpy.run_path(str(EXAMPLE), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_example_finds_the_planted_traits(run):
    lines = run().split("80% of the fit:\n")[1].splitlines()
    assert len(lines) == 3
    for scale, situation in [("tense", "exam"), ("lively", "party"), ("curt", "exam")]:
        assert any(scale in line and situation in line for line in lines)


def test_the_example_reads_a_users_file(run, low_rank, tmp_path):
    np.save(tmp_path / "X.npy", low_rank)
    np.savez(tmp_path / "X.npz", X=low_rank, axis1=[f"scale{j}" for j in range(10)])
    assert "(2, 2, 2) of shape (12, 10, 8)" in run(tmp_path / "X.npy")
    assert "+scale" in run(tmp_path / "X.npz", "--sizes", 2, 2, 1)
    with pytest.raises(SystemExit):
        run(tmp_path / "absent.npy")
