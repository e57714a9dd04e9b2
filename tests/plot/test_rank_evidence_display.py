import numpy as np
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_parafac
from skmultiway.model_selection import compare_ranks

X = make_parafac((12, 10, 8), 2)[0]


def test_the_plot_shows_what_the_default_rule_weighs(assert_readable):
    table = compare_ranks(PARAFAC(n_init=1, tol=1e-5), X, 3).table
    table |= {"replication": np.array([0.9, 0.8, 0.3]), "shortlisted": np.array([0, 1, 1], bool)}
    display = plot.RankDisplay(table, 1).plot()
    drawn = display.evidence_
    assert_allclose([bar[1, 1] for bar in drawn["gain"].get_segments()[:2]], table["gain"][:2])
    assert_allclose(drawn["replication"].get_ydata(), [90, 80, 30])
    assert_allclose(drawn["overlap"].get_ydata(), 100 * table["overlap"])
    assert list(drawn["fails a check"].get_xdata()) == [3]
    assert drawn["shortlisted"].get_xdata()[0] == 3
    assert len(display.axes_) == 2
    assert "recommended: 2" in assert_readable(display)
