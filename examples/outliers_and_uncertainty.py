"""
Find bad data, then put errors on the spectra
=============================================

These simulated spectra have two faults: a spike in one cell, and a shift of the wavelengths in one
sample. One fit is enough to find both.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.inspection import influence, jackknife
from skmultiway.metrics import match_components

X, truth = make_fluorescence(n_components=3, scatter=True, as_dataarray=True)
X[3, 22, 9] += 2 * X.std()
shifted = np.roll(truth[1], 1, axis=0) - truth[1]
X[11] += (shifted * truth[0][11]) @ truth[2].T

model = PARAFAC(3).fit(X)
result = influence(model, X)
plot.InfluenceDisplay.from_result(result)
plt.show()

# %%
# A sample that lies high fits badly, and one that lies far to the right pulls hard on the model.
# The residual of the worst sample shows what is wrong with it. A ridge beside a valley is the mark
# of a shift.

# sphinx_gallery_thumbnail_number = 2
bad_sample = int(np.argmax(result.level_sse[0]))
plot.ResidualDisplay.from_estimator(model, X, sample=bad_sample)
plt.show()

# %%
# A single bad cell stands out by its studentized residual, which is seldom above 4 for noise.

sizes = np.abs(np.asarray(result.studentized_residuals))
spike = tuple(map(int, np.unravel_index(np.nanargmax(sizes), X.shape)))
print(f"Cell {spike} has a studentized residual of {sizes[spike]:.0f}.")

# %%
# Mark the cell as missing, leave out the sample, and fit again. The jackknife then gives confidence
# bands for the spectra, which here are hardly wider than the lines. It assumes independent errors,
# as this simulation has; for measured spectra, ``bootstrap`` is the safer choice.

X[spike] = np.nan
clean = X.drop_isel(sample=bad_sample)
model = PARAFAC(3).fit(clean)
errors = jackknife(model, clean)
plot.LoadingsDisplay.from_result(errors, modes=("emission", "excitation"))
plt.show()

lower, upper = (limits[1] for limits in errors.confidence_intervals(0.95))
emission = match_components(model, truth, modes=(1, 2)).align(truth)[1]
covered = np.mean((lower <= emission) & (emission <= upper))
print(f"The 95% intervals cover {covered:.0%} of the true emission loadings.")
