"""Store fitted estimators in the current format, once, with the values that they give."""

import pickle
from pathlib import Path

import numpy as np

import skmultiway as mw
from skmultiway._estimator.base import FORMAT_VERSION
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


def fitted_models():
    labelled, truth = mw.datasets.make_fluorescence((10, 12, 6), 2, scatter=True, as_dataarray=True)
    X = labelled.values
    flat = X.reshape(10, -1).astype(np.float32)
    symmetric = np.einsum("ir,jr,kr->ijk", truth[0], truth[2], truth[2])
    constraints = {
        0: "nonnegative",
        1: mw.FixedColumns(truth[1][:, 0], others="unimodal"),
        2: mw.LinearBasis(np.column_stack([truth[2], np.ones(6)])),
    }
    tied = mw.PARAFAC(2, constraints={2: mw.TiedTo(1)}, init=mw.DTLDInitializer(symmetric=True))
    filling = ScatterMasker(below="zero", above=True, fill="interpolate")
    slabs, _ = mw.datasets.make_chromatography((6, 20, 8), 2, ragged=True)
    longest = max(map(len, slabs))
    padded = np.stack(
        [np.pad(s, [(0, longest - len(s)), (0, 0)], constant_values=np.nan) for s in slabs]
    )
    known = {mode: mw.FixedColumns(truth[mode][:, 0]) for mode in (1, 2)}
    masked = mw.Tucker2(2, constraints=known, core_mask=np.tri(2, dtype=bool))
    oblique = mw.rotation.rotate_to_target(mw.Tucker3(2).fit(X), 1, truth[1], oblique=True)
    spoilt = mw.datasets.make_parafac((10, 12, 6), 2)[0]
    spoilt[4, 3, 2], spoilt[:, 7] = 20 * spoilt.max(), np.nan
    return {
        "parafac_spike": (mw.PARAFAC(3).fit(spoilt), spoilt),
        "parafac2": (mw.PARAFAC2(2, constraints="nonnegative").fit(padded), padded),
        "parafac2_ragged": (mw.PARAFAC2(2).fit(slabs), padded),
        "robust": (mw.RobustPARAFAC(2).fit(labelled), X),
        "npls": (mw.regression.NPLSRegression(2).fit(labelled, truth[0][:, 0]), X),
        "tucker2_masked": (masked.fit(X), X),
        "tucker3_oblique": (oblique, X),
        "parafac": (mw.PARAFAC(2, constraints="nonnegative").fit(labelled), X),
        "parafac_flat_float32": (mw.PARAFAC(2, sample_shape=(12, 6)).fit(flat), flat),
        "parafac_constrained": (mw.PARAFAC(2, constraints=constraints).fit(X, cell_weight=2), X),
        "parafac_tied": (tied.fit(symmetric), symmetric),
        "parafac_penalized": (mw.PARAFAC(2, missing_weight=0.01, alpha=0.01).fit(X), X),
        "dtld": (mw.DTLDInitializer(2, method="slabs").fit(X), X),
        "tucker1": (mw.Tucker1(2).fit(X), X),
        "tucker2": (mw.Tucker2(2).fit(labelled), X),
        "tucker2_nonnegative": (mw.Tucker2(2, constraints="nonnegative").fit(symmetric), symmetric),
        "tucker3_rotated": (mw.rotation.rotate(mw.Tucker3(2).fit(X), loadings=1), X),
        "scaler": (MultiwayScaler(center=0, scale=2).fit(X), X),
        "masker": (ScatterMasker().fit(labelled), np.nan_to_num(X)),
        "masker_filling": (filling.fit(labelled), np.nan_to_num(X)),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, (model, X) in fitted_models().items():
        if (folder / f"{name}.pkl").exists():  # a stored file must never change
            continue
        values = {"X": X, "transform": model.transform(X)}
        if hasattr(model, "reconstruct"):
            values["score"] = model.score(X)
            if isinstance(fitted := model.reconstruct(), np.ndarray):  # not a list of slabs
                values["reconstruct"] = fitted
        if hasattr(model, "predict"):
            values["predict"] = model.predict(X)
        attributes = {key: value for key, value in vars(model).items() if key.endswith("_")}
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
        (folder / f"{name}.values").write_bytes(pickle.dumps((values, attributes), protocol=4))
