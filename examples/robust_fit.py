"""
A fit that resists many outliers
================================

A fifth of these simulated samples hold a foreign fluorophore, and one cell in fifty is a spike.
That is too much to weed out one by one, because the outliers bend the model towards themselves.
"""

import matplotlib.pyplot as plt

from skmultiway import PARAFAC, RobustPARAFAC, plot
from skmultiway.datasets import make_outliers
from skmultiway.metrics import factor_match_score

X, truth, foreign, spikes = make_outliers(as_dataarray=True)
plain = PARAFAC(3, constraints="nonnegative").fit(X)
robust = RobustPARAFAC(3, constraints="nonnegative").fit(X)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, model in zip(axes, (plain, robust), strict=True):
    plot.LoadingsDisplay.from_estimator(model, modes="emission", ax=ax)
    ax.plot(X["emission"], truth[1], "k:", linewidth=1)
    match = factor_match_score(model, truth, modes=(1, 2))
    ax.set_title(f"{type(model).__name__}: match {match:.3f}")
plt.show()

# %%
# The dotted lines are the true spectra. The robust fit finds them, and it says what it left out.
# In the outlier map, the samples above the horizontal line do not follow the model.

plot.OutlierMapDisplay.from_estimator(robust)
plt.show()
print("Flagged:", *X["sample"].values[robust.outliers_])
print("Foreign:", *X["sample"].values[foreign])
print(f"{robust.outlying_cells_[spikes].mean():.0%} of the spikes were found.")
