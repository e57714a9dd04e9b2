"""
Four-way data with missing cells
================================

Nikolajsen et al. (2003) followed a reaction by its fluorescence, which gives an array of sample x
emission x excitation x time. TensorLy ships their measurements. PARAFAC takes any number of modes,
and leaves out the cells that are NaN.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from tensorly.datasets import load_kinetic

from skmultiway import PARAFAC, plot

kinetic = load_kinetic()
X = xr.DataArray(
    np.where(kinetic.missing_values_position, np.nan, kinetic.tensor),
    dims=["sample", "emission", "excitation", "time"],
)
print(f"The shape is {X.shape}, and {X.isnull().values.mean():.2%} of the cells are missing.")

model = PARAFAC(3, constraints="nonnegative").fit(X)
print(f"Three components explain {model.explained_variance_:.3%} of the sum of squares.")
plot.LoadingsDisplay.from_estimator(model)
plt.show()

# %%
# Each component has a score in every sample, two spectra and a course in time. The axes count the
# levels, since this array has no labels.
#
# A residual plot shows two modes of a sample, at one level of each other mode. As is usual with
# measured data, the residual is small, but it is not pure noise.

plot.ResidualDisplay.from_estimator(model, X, sample=10, modes=("emission", "time"), at={2: 5})
plt.show()
