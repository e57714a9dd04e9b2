import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3, plot
from skmultiway.datasets import make_tucker
from skmultiway.model_selection import compare_ranks


def test_influence_shows_hat_values_against_slab_residuals(parafac, spectra):
    display = plot.InfluenceDisplay.from_estimator(parafac, spectra, mode="excitation", max_names=0)
    factor = parafac.factors_[2]
    sse = np.nansum((spectra.values - parafac.reconstruct()) ** 2, axis=(0, 1))
    assert_allclose(
        display.scatter_.get_offsets().T, [np.diag(factor @ np.linalg.pinv(factor)), sse]
    )


@pytest.mark.filterwarnings("ignore:X has exact zeros")
@pytest.mark.usefixtures("no_layout")
def test_the_known_outliers_of_dorrit_are_named(real):
    X = real("dorrit")
    display = plot.InfluenceDisplay.from_estimator(PARAFAC(4, n_init=4).fit(X), X)
    assert set(X["way 0"].values[[1, 2, 4]]) <= {text.get_text() for text in display.texts_}
    assert len(display.outliers_) < 8


def test_among_hundreds_only_the_outliers_are_named(assert_readable):
    rng = np.random.default_rng(0)
    leverage, sse = rng.uniform(0.005, 0.015, 500), rng.uniform(90, 110, 500)
    leverage[[7, 9]], sse[300] = (0.2, np.nan), 400
    display = plot.InfluenceDisplay(leverage, sse).plot()
    assert display.outliers_.tolist() == [7, 300]
    assert [text.get_text() for text in display.texts_] == ["7", "300"]
    assert_readable(display)


@pytest.mark.usefixtures("no_layout")
def test_an_exact_fit_has_no_outlier():
    assert len(plot.InfluenceDisplay(np.full(4, 0.5), np.zeros(4)).plot().outliers_) == 0


def test_core_bars_are_shares_of_the_data(low_rank):
    model = Tucker3(2).fit(low_rank)
    display = plot.CoreDisplay.from_estimator(model, max_entries=3)
    shares = 100 * np.sort(model.core_.ravel() ** 2)[::-1] / np.sum(low_rank**2)
    assert_allclose([bar.get_width() for bar in display.bars_], shares[:3])
    assert_allclose(display.lines_[0].get_xdata(), shares[:3].cumsum())
    assert_allclose(display.lines_[1].get_xdata(), shares.sum())
    assert display.ax_.get_yticklabels()[0].get_text().startswith("(C1, C1, C1) = ")


def test_inner_products_in_the_joint_plot_are_the_plane(tucker):
    first, second = (
        line.get_xydata() for line in plot.JointDisplay.from_estimator(tucker, max_names=0).lines_
    )
    plane = tucker.factors_[1] @ tucker.core_[0] @ tucker.factors_[2].T
    assert_allclose(first @ second.T, plane, atol=1e-10)


def test_the_joint_plot_of_a_free_mode_is_the_average_unless_that_is_zero(low_rank):
    assert (
        plot.JointDisplay.from_estimator(Tucker2(2).fit(low_rank), max_names=0).name
        == "average over mode 0"
    )
    centred = Tucker2(2).fit(low_rank - low_rank.mean(axis=0))
    with pytest.raises(ValueError, match="average plane is zero"):
        plot.JointDisplay.from_estimator(centred)
    assert plot.JointDisplay.from_estimator(centred, component=3, max_names=0).name == "mode 0: 3"


def test_a_crowded_joint_plot_names_the_far_points(assert_readable):
    first, second = np.random.default_rng(0).normal(size=(2, 300, 2))
    first[17], second[3] = (6, 0), np.nan
    display = plot.JointDisplay(first, second).plot()
    assert_readable(display)
    assert display.texts_[0].get_text() == "17"
    assert 20 < len(display.texts_) <= 40


def test_a_joint_plot_needs_two_dimensions(low_rank, tucker):
    with pytest.raises(ValueError, match="needs two components"):
        plot.JointDisplay.from_estimator(Tucker3((2, 2, 1)).fit(low_rank))
    with pytest.raises(ValueError, match="dimensions must be"):
        plot.JointDisplay.from_estimator(tucker, dimensions=(0, 2))


def test_convergence_shows_the_curve_and_every_start(parafac):
    curve, starts = plot.ConvergenceDisplay.from_estimator(parafac).lines_
    assert_array_equal(curve.get_ydata(), parafac.loss_curve_)
    assert_array_equal(starts.get_ydata(), parafac.start_losses_)
    display = plot.ConvergenceDisplay([5.0, 0.0], np.zeros(40), converged=False).plot()
    assert "not converged" in display.ax_.get_title()
    assert display.lines_[1].get_marker() == "o"


def test_eigenvalues_stand_at_the_labels_of_their_slabs(spectra):
    model = DTLDInitializer(2, method="slabs", slab_mode="excitation").fit(spectra)
    lines = plot.EigenvalueDisplay.from_estimator(model).lines_
    assert_array_equal(lines[1].get_xydata().T, [spectra.excitation, model.eigenvalues_[:, 1]])
    assert np.nanargmin(lines[-1].get_ydata()) == model.best_slab_
    with pytest.raises(ValueError, match="Only method='slabs'"):
        plot.EigenvalueDisplay.from_estimator(DTLDInitializer(2).fit(spectra))


@pytest.mark.parametrize("pattern", [[1, 1, 0, 1], [1, 1, 1, 1]])
def test_runs_of_complex_slabs_are_shaded(pattern):
    losses = np.where(pattern, np.nan, 1.0)
    display = plot.EigenvalueDisplay(losses[:, None], losses, 2).plot()
    assert len(display.ax_.patches) == 1 + pattern.count(0)
    assert display.legend_.get_texts()[-1].get_text() == "complex"


def test_ranks_are_sorted_and_wild_values_do_not_squeeze_the_rest(assert_readable):
    table = {
        "n_components": [3, 1, 2, 9],
        "explained_variance": [1.0, 0.5, 0.9, np.nan],
        "cv_score": [-1e5, 0.4, 0.8, np.nan],
        "cv_standard_error": [1e5, 0.01, 0.02, np.nan],
        "core_consistency": [-4512, 100, 98, np.nan],
    }
    display = plot.RankDisplay(table, 2).plot()
    assert_allclose(display.lines_[1].get_xydata()[:2], [[1, 60], [2, 20]])
    assert_allclose(display.errorbar_.get_segments()[2], [[2, 18], [2, 22]])
    assert display.ax_.get_ylim()[1] == 200
    assert {"\N{MINUS SIGN}4510", "recommended: 2"} <= set(assert_readable(display))


def test_tucker_sizes_stand_at_their_number_of_parameters(assert_readable):
    X, _ = make_tucker((12, 10, 8), (3, 2, 2))
    result = compare_ranks(Tucker3(n_init=1), X, [(1, 1, 1), (2, 2, 2), (3, 2, 2), (9, 1, 1)])
    display = plot.RankDisplay.from_result(result)
    assert display.texts_[0].get_text() == "(3, 2, 2)"
    assert display.texts_[0].xy[0] == 3 * 9 + 2 * 8 + 2 * 6 + 12
    assert len(display.axes_) == 1
    assert "gain" in assert_readable(display)
