"""
Pure spectra from mixtures
==========================

Each of twenty simulated samples is a noisy mixture of the same three fluorophores, and its scatter
has been cut out. PARAFAC finds the three from the mixtures alone.
"""

import matplotlib.pyplot as plt

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import factor_match_score

X, truth = make_fluorescence((20, 101, 49), 3, noise=0.15, scatter=True, as_dataarray=True)
model = PARAFAC(3, constraints="nonnegative").fit(X)

match = factor_match_score(model, truth)
print(f"The match with the true components is {match:.4f}, where 1 is perfect.")

# %%
# On the left is one sample as it was measured, and beside it are the components. A display draws
# into the axes that you give it, so a figure for a paper can be put together from several.

figure, axes = plt.subplots(1, 5, figsize=(12, 2.8), layout="constrained")
mixture = X[truth[0].min(axis=1).argmax()]  # the sample with the most even amounts
landscapes = plot.LandscapeDisplay.from_estimator(model, ax=axes[1:4])
landscapes.colorbar_.remove()
mixture.plot(ax=axes[0], cmap=landscapes.meshes_[0].get_cmap(), vmin=0, add_colorbar=False)
axes[0].set(xlabel="excitation (nm)", ylabel="emission (nm)")
axes[0].set_title(f"one of {len(X)} mixtures", fontsize="medium")

spectra = plot.LoadingsDisplay.from_estimator(model, modes="emission", ax=axes[4])
spectra.legend_.remove()
axes[4].set_title("their emission spectra", fontsize="medium")
for ax, line in zip(axes[1:4], spectra.lines_[0], strict=True):
    ax.title.set(color=line.get_color(), fontweight="bold")
    ax.set(ylabel="", yticklabels=[])
plt.show()

# %%
# The scores say how much of each component a sample has.

plot.LoadingsDisplay.from_estimator(model)
plt.show()
