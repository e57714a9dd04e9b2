"""Fit four-way fluorescence data: sample x emission x excitation x time.

The measurements are those of Nikolajsen et al. (2003), as shipped in the tensorly package:
pip install ".[examples]".
"""

import numpy as np

from skmultiway import PARAFAC

try:
    from tensorly.datasets import load_kinetic
except ImportError:
    raise SystemExit(
        'This example reads its data from tensorly: pip install ".[examples]"'
    ) from None

kinetic = load_kinetic()
X = np.where(kinetic.missing_values_position, np.nan, kinetic.tensor)
print(f"shape {X.shape}, {np.isnan(X).mean():.2%} of the cells missing")

model = PARAFAC(3, constraints="nonnegative").fit(X)
print(f"explained variance {model.explained_variance_:.3%}, sum of squares {model.sse_:.10g}")

print("\ncomponent  share  level of the peak: emission  excitation  time")
for r, share in enumerate(model.explained_variance_ratio_):
    emission, excitation, time = (factor[:, r].argmax() for factor in model.factors_[1:])
    print(f"{r:9}  {share:5.1%}  {emission:27}  {excitation:10}  {time:4}")
