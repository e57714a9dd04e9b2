"""Fmax, loadings and OpenFluor files, against the spectra that the data were made from."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skmultiway import PARAFAC, Tucker3
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning
from skmultiway.fluorescence import fmax, loadings, match_published
from skmultiway.io import read_openfluor, write_openfluor
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

X, (SCORES, EMISSION, EXCITATION) = make_fluorescence((10, 51, 25), 2, noise=0, as_dataarray=True)
NORMALISE = MultiwayScaler(center=None, scale=0)
PLAIN = PARAFAC(2, n_init=1)
MODELS = {
    "bare": PLAIN,
    "normalised": make_pipeline(ScatterMasker(), NORMALISE, PLAIN),
    "wavelengths scaled": make_pipeline(MultiwayScaler(center=None, scale=(0, 2)), PLAIN),
    "own step": make_pipeline(FunctionTransformer(lambda X: X / X.max(X.dims[1:])), PLAIN),
    "search": GridSearchCV(make_pipeline(NORMALISE, PLAIN), {"parafac__n_init": [1]}, cv=2),
}


@pytest.fixture(scope="module")
def model():
    return PARAFAC(2, n_init=1).fit(X)


@pytest.mark.parametrize("kind", MODELS)
def test_tables_are_in_the_units_of_the_data_for_excluded_samples_too(kind):
    fitted = MODELS[kind].fit(X[:8])
    table, spectra = fmax(fitted, X), loadings(fitted)
    order = np.argmax(spectra.loc["emission"].T.to_numpy() @ EMISSION, axis=1)
    assert (list(table), list(table.index)) == (["C1", "C2"], list(X["sample"]))
    expected = SCORES * EMISSION.max(axis=0) * EXCITATION.max(axis=0)
    assert_allclose(table, expected[:, order], atol=1e-3)
    assert_allclose(
        spectra.loc["excitation"], (EXCITATION / EXCITATION.max(0))[:, order], atol=1e-3
    )
    assert_allclose(fmax(fitted, X.chunk(sample=4)), table)
    assert_allclose(fmax(fitted, X[3].T), table[3:4])


def test_what_has_no_fmax_or_no_wavelengths(model):
    for step in (MultiwayScaler(), FunctionTransformer(np.square)):
        with pytest.raises(ValueError, match="does more than scale"):
            fmax(make_pipeline(step.fit(X), model), X)
    with pytest.raises(ValueError, match="got Tucker3"):
        fmax(Tucker3((2, 2, 2)).fit(X), X)
    unlabelled = PARAFAC(2, n_init=1).fit(X.values)
    assert fmax(unlabelled, X.values).shape == (10, 2)
    with pytest.raises(ValueError, match="does not know its wavelengths"):
        loadings(unlabelled)


def test_stardoms_fmax(load_npz):
    dom = load_npz("dom")
    coords = {"sample": np.arange(208), "emission": dom["axis1"], "excitation": dom["axis2"]}
    samples = xr.DataArray(dom["X"], coords)
    steps = ScatterMasker(below="zero"), NORMALISE, PARAFAC(6, constraints="nonnegative")
    fitted = make_pipeline(*steps).fit(samples.drop_sel(sample=[204, 207]))
    published = loadings(fitted)
    published[:] = np.vstack([dom["published_emission"], dom["published_excitation"]])
    found = match_published(fitted, published).sort_values("partner")
    assert found["match"].all()
    first = fmax(fitted, samples).loc[0, found["component"]]
    assert_allclose(first, [0.2689, 0.1003, 0.0969, 0.0879, 0.0270, 0.0285], rtol=0.25)


def test_an_openfluor_file_keeps_its_lines_and_columns(model, tmp_path):
    path = tmp_path / "bog.txt"
    write_openfluor(model, path, creator='Zoë\t"Z"\r\nEx\t1\u2028x', description="a, b; c")
    lines = [line.split("\t") for line in path.read_text("utf-8").splitlines()]
    assert [len(line) for line in lines] == [1] * 3 + [2] * 17 + [1] * 3 + [4] * (25 + 51)
    assert [line[0] for line in lines[23:]] == ["Ex"] * 25 + ["Em"] * 51
    table = read_openfluor(path)
    assert table.index.equals(loadings(model).index)
    assert_allclose(table, loadings(model), atol=1e-8)
    fields = [table.attrs[key] for key in ("name", "creator", "nSample", "description", "doi")]
    assert fields == ["bog", "Zoë 'Z' Ex 1 x", "10", "a, b; c", ""]
    write_openfluor(table, tmp_path / "again.txt")
    assert (tmp_path / "again.txt").read_bytes() == path.read_bytes()
    for fields, message in [({"author": "x"}, "no field"), ({"description": "x" * 257}, "256")]:
        with pytest.raises(ValueError, match=message):
            write_openfluor(model, path, **fields)


def test_unknown_loadings_are_left_out_of_the_file(model, tmp_path):
    table = loadings(model)
    table.loc[("emission", 550.0), :] = np.nan
    with pytest.warns(MissingDataWarning, match="emission 550 nm"):
        write_openfluor(table, tmp_path / "model.txt")
    assert len(read_openfluor(tmp_path / "model.txt")) == len(table) - 1


def test_files_of_other_tools(tmp_path):
    path = tmp_path / "model.txt"
    text = "#\nname\tBog\ndoi\t?\nunit\n"
    text += "Ex\t250\t2\t1\t\nEx\t260\t1\t0\t\nEm\t400\t1\t1\nEm\t410\t4\t2\n"
    path.write_text(text)
    table = read_openfluor(path)
    assert [table.attrs[key] for key in ("name", "doi", "unit", "email")] == ["Bog", "", "", ""]
    assert_allclose(table, [[0.25, 0.5], [1, 1], [1, 1], [0.5, 0]])
    for damaged, message in [
        (text[:-3], "Line 8 lacks"),
        (text + "En\t420\t1\t1", "Line 9 starts"),
    ]:
        path.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            read_openfluor(path)


def test_published_models_on_other_grids(model, tmp_path):
    other = X.interp(emission=np.arange(306, 540, 3), excitation=np.arange(243, 360, 4))
    swapped = loadings(PARAFAC(2, n_init=1).fit(other)).iloc[:, ::-1]
    write_openfluor(swapped, tmp_path / "same.txt")
    shifted = X.assign_coords(emission=X.emission + 40)
    write_openfluor(PARAFAC(2, n_init=1).fit(shifted), tmp_path / "shifted.txt")
    (tmp_path / "notes.md").write_text("Downloaded in May")
    with pytest.warns(MultiwayWarning, match=r"Skipped notes\.md"):
        found = match_published(model, tmp_path)
    assert len(found) == 4
    pairs = found.loc[found["match"], ["component", "model", "partner"]]
    assert pairs.to_numpy().tolist() == [["C1", "same", "C2"], ["C2", "same", "C1"]]


def test_tails_that_agree_are_no_match(model):
    table = loadings(model)
    modes, wavelengths = (table.index.get_level_values(i) for i in (0, 1))
    found = match_published(model, table[(modes == "excitation") | (wavelengths > 530)])
    assert (found["emission"] > 0.99).all()
    assert not found["match"].any()
