"""The report's verdict on arrays whose faults are known, and its sections for each model."""

import html
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import (
    PARAFAC,
    PARAFAC2,
    DTLDInitializer,
    RobustPARAFAC,
    Tucker1,
    Tucker2,
    Tucker3,
    plot,
)
from skmultiway.datasets import make_chromatography, make_parafac
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning
from skmultiway.inspection import influence
from skmultiway.plot._report import evidence, parts
from skmultiway.preprocessing import MultiwayScaler
from skmultiway.regression import NPLSRegression

RENDER = parts._render


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    """Figures take nearly all the time, so only the tests that are about them draw."""
    monkeypatch.setattr(parts, "_render", lambda title, draw: parts.Image(title, "", 1))


def findings(model, X, **options):
    lines = re.findall(r"^\[(\w+)\] (.*?): (.*)", str(plot.report(model, X, **options)), re.M)
    return {topic: (status, text) for status, topic, text in lines}


def table(page, title):
    rows = re.findall("<tr.*?</tr>", page.split(f"<b>{title}.</b>")[1].split("</tbody>")[0])
    return [[html.unescape(c) for c in re.findall("<t[dh][^>]*>(.*?)</t", row)] for row in rows]


@pytest.mark.filterwarnings("ignore:X has exact zeros")
def test_dorrit_has_three_bad_samples_and_false_zeros(load_array):
    X = load_array("dorrit")
    found = findings(PARAFAC(4, constraints="nonnegative").fit(X), X)
    assert sorted(re.findall(r"\d+", found["Samples"][1].split(".")[0])) == ["1", "2", "4"]
    assert found["Replication"][0] == "fails"
    assert "exact zeros" in found["Missing cells"][1]


def test_amino_has_three_components(load_array):
    X = load_array("amino")
    few, right, many = (findings(PARAFAC(n).fit(X), X) for n in (2, 3, 4))
    assert "may be missing" in few["Residuals"][1]
    assert right.pop("Replication")[0] == "unchecked"
    assert {status for status, _ in right.values()} == {"passes"}
    assert many["Core consistency"][0] == "fails"


def test_tv_is_degenerate_also_after_a_pickle(load_array):
    X = load_array("tv")
    with pytest.warns(DegeneracyWarning) as caught:
        model = make_pipeline(MultiwayScaler(center=(1, 2)), PARAFAC(3)).fit(X)
    status, text = findings(pickle.loads(pickle.dumps(model)), X, n_splits=0)["Degeneracy"]
    columns = re.findall(r"\d", str(caught[0].message).split(" are ")[0])
    assert status == "fails"
    assert re.findall(r"C(\d)", text) == [str(int(column) + 1) for column in columns]
    assert "Use fewer" not in text
    assert "\nNext: Use fewer components, constraints=" in str(plot.report(model, X, n_splits=0))
    assert findings(PARAFAC(3).fit(X), X, n_splits=0)["Degeneracy"][0] == "look"  # not centred


def test_hplc5_needs_its_small_fifth_compound(load_array):
    X = load_array("hplc5")
    assert "may be missing" in findings(PARAFAC2(4).fit(X), X, n_splits=0)["Residuals"][1]
    assert str(plot.report(PARAFAC2(5).fit(X), X)).startswith("This model passes")


@pytest.mark.parametrize(
    ("mode", "words"), [(0, "Each of C1, C2 has scores"), (2, "the same loadings")]
)
def test_components_that_are_alike_in_one_mode(mode, words):
    factors = [np.random.default_rng(n).standard_normal((n, 2)) for n in (7, 6, 5)]
    factors[mode][:, 1] = factors[mode][:, 0] + 0.05 * factors[mode][:, 1]
    X = np.einsum("ir,jr,kr->ijk", *factors)
    assert words in findings(PARAFAC(2).fit(X), X)["Overlap"][1]


@pytest.mark.parametrize("scale", [0, 1])
def test_scores_of_scaled_samples_are_not_called_amounts(low_rank, scale):
    model = make_pipeline(MultiwayScaler(center=None, scale=scale), PARAFAC(2)).fit(low_rank)
    assert ("not its amounts" in plot.report(model, low_rank, n_splits=0).html) == (scale == 0)


def test_a_number_that_rounds_to_zero_has_no_sign():
    assert parts.column(np.array([-0.0, -1e-9, -250.0])) == ["0.0", "0.0", "-250.0"]


def test_a_fit_that_was_cut_short_fails(low_rank):
    with pytest.warns(ConvergenceWarning):
        model = PARAFAC(2, init="random", n_init=1, max_iter=2).fit(low_rank)
    assert findings(model, low_rank)["Convergence"][0] == "fails"


def test_a_model_without_a_record_of_warnings_is_not_called_sound(low_rank):
    model = PARAFAC(2).fit(low_rank)
    del model._findings
    found = findings(model, low_rank)
    assert found["Warnings"][0] == "look"
    assert "Degeneracy" not in found


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
def test_a_noisy_sample_is_named_in_any_unit(low_rank, unit):
    low_rank[5] += 0.2 * low_rank.std() * np.random.default_rng(0).standard_normal((10, 8))
    X = low_rank * unit
    assert "sample 5 (large residuals)" in findings(PARAFAC(2).fit(X), X)["Samples"][1]


def test_the_table_has_the_scores_and_the_diagnostics_of_a_weighted_fit(low_rank):
    low_rank[3, :4] = np.nan
    weights = np.random.default_rng(0).uniform(1, 9, low_rank.shape)
    model = PARAFAC(2).fit(low_rank, cell_weight=weights)
    page = plot.report(model, low_rank, cell_weight=weights).html
    shown = np.array([row[1:5] for row in table(page, "Table of scores")[1:]], dtype=float)
    leverage = influence(model, low_rank, cell_weight=weights).level_leverage[0]
    rms = np.sqrt(np.nanmean(weights * (low_rank - model.reconstruct()) ** 2, axis=(1, 2)))
    np.testing.assert_allclose(shown, np.c_[model.factors_[0], leverage, rms], atol=1e-3)


def test_the_largest_pattern_of_a_matrix_is_its_first_singular_value(low_rank):
    matrix = low_rank[:, :, :1]
    assert evidence._largest_pattern(matrix) == pytest.approx(
        np.linalg.norm(matrix[..., 0], 2) ** 2
    )


def test_the_halves_have_the_order_of_the_model():
    X, truth = make_parafac((12, 10, 8), 2, noise=0.01)
    sizes = np.array([[9.0, 0.3], [0.3, 3.0]])[np.arange(12) % 2][::-1]  # C2 leads the first half
    X = 0.01 * X + np.einsum("ir,jr,kr->ijk", truth[0] * sizes, *truth[1:])
    model = PARAFAC(2).fit(X)
    halves = evidence.Evidence(model, X, 1, None, None, 1e9).halves
    assert abs(halves.models[0].factors_[1][:, 0] @ model.factors_[1][:, 1]) > 0.99
    for half in halves.factors:
        np.testing.assert_allclose(half[1], model.factors_[1], atol=0.05)


def ragged():
    X, _ = make_chromatography((8, 30, 12), 2)
    return [slab[: 30 - i] for i, slab in enumerate(X)]


def four_ways():
    return make_parafac((8, 5, 4, 3), 2, missing=0.1)[0]


def three_ways():
    return make_parafac((8, 6, 5), 2)[0]


@pytest.mark.parametrize(
    ("model", "make", "figures", "absent"),
    [
        (PARAFAC2(2), ragged, {"Loadings", "Landscapes", "Split-half analysis"}, set()),
        (Tucker3(2), four_ways, {"Core", "Joint plot", "The worst sample"}, {"Core consistency"}),
    ],
    ids=["PARAFAC2", "Tucker3"],
)
def test_the_displays_take_what_the_report_gives_them(model, make, figures, absent, monkeypatch):
    monkeypatch.setattr(parts, "_render", RENDER)
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)
    own, X = plt.figure(), make()
    page = plot.report(model.fit(X), X).html
    assert figures <= set(re.findall('alt="(.*?)"', page))
    assert set(re.findall(r"<b>(.*?)\.</b> Left out", page)) == absent
    assert plt.get_fignums() == [own.number]


@pytest.mark.parametrize(
    ("model", "shown"),
    [
        (RobustPARAFAC(2, n_init=2), "Outlier map"),
        (DTLDInitializer(2, method="slabs"), "Eigenvalues"),
        (Tucker1(2), "its halves share none"),
        (Tucker2(2), "Leverage and residuals"),
        (
            make_pipeline(MultiwayScaler(), PARAFAC(2), LinearRegression()),
            "LinearRegression(copy_X",
        ),
        (GridSearchCV(PARAFAC(), {"n_components": [1, 2]}, cv=2), ">n_components=1</td>"),
    ],
)
def test_each_model_gets_what_it_offers(model, shown):
    X = three_ways()
    page = plot.report(model.fit(X, np.arange(8.0)), X).html
    assert shown in page
    assert len(table(page, "Table of scores")) == 1 + len(X)


def test_many_samples_are_listed_but_not_named_by_chance():
    X, _ = make_parafac((2000, 8, 6), 2)
    report = plot.report(PARAFAC(2).fit(X), X)
    assert str(report).startswith("This model passes")
    assert len(table(report.html, "Table of scores")) == 2001
    assert len(report.html) < 400_000


def test_a_refusal_becomes_a_line_but_a_fault_is_raised(low_rank, monkeypatch):
    model = PARAFAC(2).fit(low_rank)
    status, text = findings(model, low_rank, n_splits=20)["Replication"]
    assert (status, text[:17]) == ("unchecked", "n_splits=20 needs")
    monkeypatch.setattr(evidence, "split_half", lambda *a, **k: evidence._largest_pattern(a[1][:0]))
    with pytest.raises(ValueError, match="argmax of an empty"):
        plot.report(model, low_rank)


def test_bad_input_is_refused(low_rank, tmp_path):
    X, model = low_rank, PARAFAC(2).fit(low_rank)
    for arguments, error, message in [
        ((model, 2 * X), ValueError, "not the array"),
        ((PARAFAC(), X), NotFittedError, "not fitted"),
        ((X, model), ValueError, "takes a fitted"),
        ((NPLSRegression().fit(X, np.arange(12.0)), X), ValueError, "cross_val_predict"),
        ((model, X, tmp_path), ValueError, "is a folder"),
        ((model, X, tmp_path / "no" / "report.html"), FileNotFoundError, "no folder"),
        ((model, X, np.arange(12)), ValueError, "path must be"),
    ]:
        with pytest.raises(error, match=message):
            plot.report(*arguments)
    with pytest.raises(ValueError, match="groups"):
        plot.report(model, X, groups=[0, 1])


def test_zeros_that_centring_hid_from_the_model_are_reported(load_array):
    X = load_array("dorrit")
    with pytest.warns(MissingDataWarning, match="exact zeros"):
        model = make_pipeline(MultiwayScaler(), PARAFAC(2, n_init=1)).fit(X)
    assert "exact zeros inside peaks" in findings(model, X)["Missing cells"][1]
