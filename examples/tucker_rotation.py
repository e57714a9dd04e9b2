"""
Rotate a Tucker model to read it
================================

This array holds the antibody responses of 438 samples in a study of COVID-19, by antigen and by
receptor (Zohar et al., 2020; Tan et al., 2021), and TensorLy ships it. A Tucker model sums it up in
a few components for each mode, and a rotation makes these easier to name.
"""

import matplotlib.pyplot as plt
import xarray as xr
from sklearn.pipeline import make_pipeline
from tensorly.datasets import load_covid19_serology

from skmultiway import Tucker3, plot
from skmultiway.preprocessing import MultiwayScaler
from skmultiway.rotation import rotate

serology = load_covid19_serology()
labels = {"antigen": serology.ticks[1], "receptor": serology.ticks[2]}
X = xr.DataArray(serology.tensor, dims=["sample", *labels], coords=labels)

model = make_pipeline(MultiwayScaler(center=0), Tucker3((4, 2, 3))).fit(X)
print(f"The model explains {model[-1].explained_variance_:.1%} of the sum of squares.")
plot.LoadingsDisplay.from_estimator(model, modes=("antigen", "receptor"))
plt.show()

# %%
# These are principal axes. The first of each mode is an average of nearly all levels, and the
# others are contrasts. After a rotation to simple loadings, each component has a group of levels of
# its own, and the fit is exactly the same.

# sphinx_gallery_thumbnail_number = 2
rotated = rotate(model, loadings=["antigen", "receptor"])
plot.LoadingsDisplay.from_estimator(rotated, modes=("antigen", "receptor"))
plt.show()

# %%
# The core says which combinations of components matter. Each bar is one entry, named by its
# components of the samples, the antigens and the receptors.

plot.CoreDisplay.from_estimator(rotated)
plt.show()
