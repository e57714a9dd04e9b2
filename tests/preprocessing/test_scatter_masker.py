import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skmultiway import as_cells
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

EMISSION, EXCITATION = np.arange(250, 820), np.array([275, 350])
NO_BANDS = {"rayleigh": None, "rayleigh2": None, "raman": None, "raman2": None, "below": False}


@pytest.fixture
def spectra():
    coords = {"sample": list("abc"), "emission": EMISSION, "excitation": EXCITATION}
    values = np.random.default_rng(0).random((3, len(EMISSION), 2))
    return xr.DataArray(values, dims=list(coords), coords=coords)


class MaskerOfAnyMatrix(ScatterMasker):
    """scikit-learn's checks pass bare matrices of many widths: take them as emission scans."""

    def _wavelengths(self, data):
        return 300.0 + 25 * np.arange(data.shape[1])[None], np.array([[250.0]])


def test_scikit_learn_checks():
    results = check_estimator(MaskerOfAnyMatrix(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) >= 40


@pytest.mark.parametrize(
    ("band", "first", "last"),
    [
        ({"rayleigh": 10}, 340, 360),
        ({"rayleigh": (5, 20)}, 345, 370),
        ({"rayleigh2": 0}, 700, 700),
        ({"raman": 2}, 396, 399),  # water, excited at 350 nm, scatters at 397 nm
        ({"raman2": 2}, 793, 796),
        ({"raman": 2, "raman_shift": 2900}, 388, 391),
        ({"below": True}, 250, 349),
    ],
)
def test_where_each_band_lies(spectra, band, first, last):
    masked = ScatterMasker(**NO_BANDS | band).fit_transform(spectra)
    holes = masked.sel(sample="b", excitation=350).isnull()
    assert_array_equal(EMISSION[holes], np.arange(first, last + 1))
    xr.testing.assert_identical(masked.fillna(spectra), spectra)


def test_every_form_of_input_gets_the_same_mask(spectra):
    expected = ScatterMasker().fit_transform(spectra)
    given = {"emission": EMISSION, "excitation": list(EXCITATION)}
    single = ScatterMasker(**given).fit_transform(spectra.values.astype(np.float32))
    assert_array_equal(single, expected.values.astype(np.float32), strict=True)
    flat = ScatterMasker(**given, sample_shape=(570, 2)).fit_transform(
        spectra.values.reshape(3, -1)
    )
    assert_array_equal(flat, expected.values.reshape(3, -1))
    swapped = ScatterMasker(**given, emission_mode=2).fit_transform(spectra.values.swapaxes(1, 2))
    assert_array_equal(swapped.swapaxes(1, 2), expected)
    assert_array_equal(ScatterMasker().fit_transform(as_cells(spectra)).to_array(), expected)
    lazy = ScatterMasker(**given).fit_transform(da.from_array(spectra.values, (1, -1, -1)))
    assert_array_equal(lazy.compute(), expected)


def test_modes_are_found_by_name(spectra):
    X = spectra.rename(emission="Em (nm)", excitation="lambda_ex").expand_dims(chemistry=2, axis=1)
    masked = ScatterMasker().fit_transform(X.transpose("sample", "lambda_ex", ...))
    assert_array_equal(
        masked[:, :, 1].transpose(*X[:, 0].dims), ScatterMasker().fit_transform(spectra)
    )


def test_in_a_pipeline_with_pandas_output(spectra):
    pipeline = make_pipeline(ScatterMasker(), MultiwayScaler()).set_output(transform="pandas")
    centred = pipeline.fit_transform(spectra)
    masked = spectra.where(~pipeline[0].mask_)
    xr.testing.assert_allclose(centred, masked - masked.mean("sample"))
    xr.testing.assert_allclose(pipeline.inverse_transform(centred), masked)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (np.asarray, {}, "needs the emission wavelengths"),
        (lambda X: X[0], {}, "expand_dims"),
        (lambda X: X.transpose("emission", ...), {}, "cannot be mode 0"),
        (lambda X: X.assign_coords(excitation=[0, 1]), {}, "numbers from 100 to 3000 nm"),
        (lambda X: X.assign_coords(excitation=["a", "b"]), {}, "numbers from 100 to 3000 nm"),
        (np.asarray, {"emission": EXCITATION, "excitation": EMISSION}, "570 levels"),
        (lambda X: X, {"emission_mode": 2}, "both mode 2"),
        (lambda X: X, {"raman": -1}, "raman"),
        (lambda X: X, {"raman": False}, "raman"),
        (lambda X: X, {"rayleigh": 900}, "cover every cell"),
        (
            lambda X: X[:, 50:].rename(emission="a", excitation="b").transpose("sample", "b", "a"),
            {},
            "may be the excitation",
        ),
    ],
)
def test_bad_input(spectra, change, arguments, message):
    with pytest.raises(ValueError, match=message):
        ScatterMasker(**arguments).fit(change(spectra))


def test_other_wavelengths_are_refused(spectra):
    with pytest.raises(ValueError, match="other coordinates"):
        ScatterMasker().fit(spectra).transform(spectra.assign_coords(excitation=[280, 350]))
