"""
Chromatographic peaks that shift
================================

Three compounds overlap in these simulated chromatograms, and their retention times change from run
to run. PARAFAC needs the same elution profiles in every sample, while PARAFAC2 does not.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmultiway import PARAFAC, PARAFAC2, plot
from skmultiway.datasets import make_chromatography

X, (amounts, profiles, spectra) = make_chromatography(as_dataarray=True)
rigid = PARAFAC(3, constraints="nonnegative").fit(X)
shifting = PARAFAC2(3, constraints="nonnegative").fit(X)

plot.LoadingsDisplay.from_estimator(shifting)
plt.show()

# %%
# PARAFAC2 has one spectrum for each compound, and one elution profile for each compound in each
# sample. Its scores follow the true amounts, which those of PARAFAC do not.

figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
errors = []
for ax, model in zip(axes, (rigid, shifting), strict=True):
    order = np.argmax(spectra.T @ model.factors_[2], axis=1)  # pair them by their spectra
    scores = model.factors_[0][:, order]
    errors.append(np.linalg.norm(scores - amounts) / np.linalg.norm(amounts))
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    ax.plot(amounts, scores, "o")
    ax.set(title=f"{type(model).__name__}: error {errors[-1]:.1%}", xlabel="true amount")
axes[0].set_ylabel("score")
plt.show()
