"""
From instrument files to concentrations
=======================================

A folder of excitation-emission matrices goes in, and the concentrations of new samples come out.
The second half adds a fluorophore that the standards lack.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.io import read_eems
from skmultiway.metrics import match_components
from skmultiway.preprocessing import ScatterMasker

# %%
# Simulated files
# ---------------
# With files of your own, skip this step. It writes 12 standards and 6 new samples of three
# analytes, and 6 field samples that also hold an interferent. Each file has a title, semicolons,
# decimal commas, noise, and ridges of Rayleigh and Raman scatter.

rng = np.random.default_rng(0)
grid, (_, emission, excitation) = make_fluorescence((4, 51, 25), 4, as_dataarray=True)
by_colour = emission.argmax(axis=0).argsort()[[0, 2, 3, 1]]  # the interferent overlaps A and B
pure = 400 * np.einsum("jr,kr->rjk", emission, excitation)[by_colour]
em, ex = grid.emission.values[:, None], grid.excitation.values
ridges = [(ex, 900), (2 * ex, 200), (1 / (1 / ex - 3400e-7), 30)]
scatter = sum(height * np.exp(-0.5 * ((em - centre) / 3) ** 2) for centre, height in ridges)

workspace = tempfile.TemporaryDirectory()
folder, truth = Path(workspace.name), {}
for kind, n_samples in {"standard": 12, "new": 6, "field": 6}.items():
    amounts = rng.uniform(1, 10, (n_samples, 4)) * [1, 1, 1, kind == "field"]
    names = [f"{kind}{i + 1}" for i in range(n_samples)]
    truth[kind] = pd.DataFrame(amounts[:, :3], index=names, columns=["A", "B", "C"])
    for name, mixture in zip(names, amounts, strict=True):
        eem = np.tensordot(mixture, pure, 1) + scatter + rng.normal(0, 5, scatter.shape)
        text = pd.DataFrame(eem.round(2), em.ravel(), ex).to_csv(sep=";", decimal=",")
        (folder / f"{name}.csv").write_text(f"3D scan of {name}\n\n{text}", newline="")

# %%
# Calibrate, and predict new samples
# ----------------------------------
# Scatter is not trilinear, so ``ScatterMasker`` marks it as missing. PARAFAC turns each sample into
# one score for each component, and a regressor turns the scores into concentrations.

standards = read_eems(folder / "standard*.csv")
new = read_eems(folder / "new*.csv")
field = read_eems(folder / "field*.csv")
workspace.cleanup()
y = truth["standard"].loc[standards["sample"].values]

parafac = PARAFAC(3, constraints="nonnegative")
calibration = make_pipeline(ScatterMasker(), parafac, LinearRegression()).fit(standards, y)

predicted = pd.DataFrame(calibration.predict(new), new["sample"].values, y.columns)
print(pd.concat({"predicted": predicted, "true": truth["new"]}, axis=1).round(2))
plot.ResidualDisplay.from_estimator(calibration, new, sample="new1")
plt.show()

# %%
# The residual of a new sample is noise, so the model covers all that is in it.
#
# An interferent: what fails
# --------------------------
# The field samples hold a fourth fluorophore. The pipeline knows only three spectra, so it shares
# the extra light out among them. The predictions are wrong, and no warning says so. The residual
# does, because it has a shape.

# sphinx_gallery_thumbnail_number = 2
naive = pd.DataFrame(calibration.predict(field), field["sample"].values, y.columns)
plot.ResidualDisplay.from_estimator(calibration, field, sample="field1")
plt.show()

# %%
# An interferent: what works
# --------------------------
# PARAFAC can quantify an analyte beside an unknown interferent, which is called the *second-order
# advantage*. For that, the unknown samples have to take part in the decomposition, so that the
# interferent gets a component of its own. ``predict`` never refits, so decompose the standards and
# the field samples together, with one more component. That step uses no concentrations.

together = xr.concat([standards, field], dim="sample")
joint = PARAFAC(4, constraints="nonnegative").fit(ScatterMasker().fit_transform(together))
plot.LoadingsDisplay.from_estimator(joint)
plt.show()

# %%
# One component is absent from the standards, and that is the interferent. Leave it out of the
# regression, since the standards hold only noise about it. The analytes are the components whose
# spectra match those of the calibration.

analytes = match_components(parafac, joint, modes=("emission", "excitation")).order
scores = joint.factor_tables()["sample"].iloc[:, analytes]
regressor = LinearRegression().fit(scores.loc[y.index], y)
second_order = pd.DataFrame(regressor.predict(scores.loc[naive.index]), naive.index, y.columns)

cases = {
    "new samples": (predicted, truth["new"]),
    "interferent, predict": (naive, truth["field"]),
    "interferent, joint fit": (second_order, truth["field"]),
}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, (title, (found, true)) in zip(axes, cases.items(), strict=True):
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    ax.plot(true, found, "o", label=list(y.columns))
    ax.set(title=title, xlabel="true concentration")
axes[0].set_ylabel("predicted concentration")
axes[0].legend(title="analyte")
plt.show()

errors = pd.DataFrame({title: ((a - b) ** 2).mean() ** 0.5 for title, (a, b) in cases.items()})
print(errors.T.round(3).rename_axis(columns="root mean square error"))

# %%
# The advantage has limits. The interferent must differ from each analyte in both its excitation and
# its emission spectrum, and it must only add light. Quenching and inner-filter effects change the
# analytes' own signal, and need a correction or standard additions.
