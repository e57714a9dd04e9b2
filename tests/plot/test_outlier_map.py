import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from skmultiway import RobustPARAFAC
from skmultiway.datasets import make_outliers
from skmultiway.plot import OutlierMapDisplay
from skmultiway.preprocessing import ScatterMasker


def test_training_samples_and_new_ones_are_drawn_and_named(assert_readable):
    X, _, foreign, _ = make_outliers((30, 26, 13), 2, as_dataarray=True)
    X["sample"] = [f"${i}$" for i in range(30)]
    model = make_pipeline(ScatterMasker(), RobustPARAFAC(2)).fit(X)
    fit, display = model[-1], OutlierMapDisplay.from_estimator(model)
    points = np.column_stack([fit.score_distance_, fit.residual_distance_])
    np.testing.assert_allclose(display.scatter_.get_offsets(), points)
    assert display.lines_[0].get_xdata()[0] == fit.score_cutoff_
    assert display.lines_[1].get_ydata()[0] == fit.residual_cutoff_
    assert set(X["sample"].values[foreign]) <= set(assert_readable(display))

    new = OutlierMapDisplay.from_estimator(model, X[:3].assign_coords(sample=list("abc")))
    np.testing.assert_allclose(new.scatter_.get_offsets(), points[:3])
    assert {text.get_text() for text in new.texts_} == set("abc")


@pytest.mark.usefixtures("no_layout")
def test_outliers_are_named_first_and_nan_is_left_out():
    display = OutlierMapDisplay([90, 1, 1, np.nan], [1, 3, 1, np.nan], 2, 2, max_names=1).plot()
    assert [text.get_text() for text in display.texts_] == ["1"]
    assert (display.ax_.get_xscale(), display.ax_.get_yscale()) == ("symlog", "linear")


def test_a_model_without_distances_is_refused(parafac):
    with pytest.raises(ValueError, match=r"RobustPARAFAC.*got PARAFAC"):
        OutlierMapDisplay.from_estimator(parafac)
