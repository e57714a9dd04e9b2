"""Every example of the gallery, and the walk through ratings, finds what it says that it finds."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from skmultiway.metrics import factor_match_score

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


def run(name):
    """Return the variables that an example leaves."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / name), run_name="__main__"))


def groups(loadings):
    """Return the levels that dominate each component."""
    return {frozenset(loadings.index[loadings[c].abs() > 0.3]) for c in loadings}


def test_no_example_goes_untested():
    names = {path.name for path in (ROOT / "examples").glob("*.py")} - {"quickstart.py"}
    assert names == set(re.findall(r'run\("(\w+\.py)"\)', Path(__file__).read_text("utf-8")))


def test_components_are_recovered():
    assert run("components.py").match > 0.99


def test_both_searches_choose_three_components():
    found = run("choosing_the_rank.py")
    assert found.ranks.best_n_components == found.search.best_params_["n_components"] == 3
    assert found.halves.to_frame().min(axis=None) < 0.95


def test_an_interferent_needs_a_joint_fit():
    new, naive, together = run("fluorescence.py").errors.max()
    # Concentrations run from 1 to 10.
    assert new < 0.05
    assert naive > 1
    assert together < 0.05


def test_kinetic_fits_the_four_way_array():
    model = run("kinetic.py").model
    assert model.shape_ == (64, 12, 10, 60)
    assert model.explained_variance_ > 0.9987


def test_the_planted_faults_are_found():
    found = run("outliers_and_uncertainty.py")
    assert (found.spike, found.bad_sample) == ((3, 22, 9), 11)
    assert 0.88 <= found.covered <= 0.99


def test_only_the_robust_fit_resists_outliers():
    found = run("robust_fit.py")
    np.testing.assert_array_equal(found.robust.outliers_, found.foreign)
    assert factor_match_score(found.robust, found.truth, modes=(1, 2)) > 0.99
    assert factor_match_score(found.plain, found.truth, modes=(1, 2)) < 0.97


def test_only_parafac2_follows_shifting_peaks():
    rigid, shifting = run("shifting_peaks.py").errors
    assert rigid > 0.1
    assert shifting < 0.01


def test_rotation_separates_the_classes_of_antibodies():
    found = run("tucker_rotation.py")
    rotated = found.rotated[-1]
    np.testing.assert_allclose(rotated.reconstruct(), found.model[-1].reconstruct(), atol=1e-8)
    assert frozenset({"IgA1", "IgA2", "FcRalpha"}) in groups(rotated.factor_tables()["receptor"])


def test_the_study_of_ratings_finds_the_planted_traits():
    page, found = (ROOT / "docs" / "ratings-study.md").read_text("utf-8"), {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)[:4]), found)
    model = found["rotated"][-1]
    assert model.core_.shape == (3, 3, 2)
    for mode in ("scale", "situation"):
        planted = set(map(frozenset, np.reshape(found["labels"][mode], (-1, 3))))
        assert groups(model.factor_tables()[mode]) == planted
    assert model.core_shares().cumulative[2] > 0.95 * model.explained_variance_
