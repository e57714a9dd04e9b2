import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PchipInterpolator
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
        return 300.0 + 25 * np.arange(data.shape[1])[None], np.array([[250.0]]), (1, 1)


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
        ({"above": True}, 701, 819),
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
        (lambda X: X, {"below": "zeros"}, "True, False or 'zero'"),
        (lambda X: X, {"above": "zero"}, "above must be True or False"),
        (lambda X: X, {"fill": 0}, "'nan', 'interpolate'"),
        (lambda X: X[:, [0, 0, 200]], {"fill": "interpolate"}, "occurs twice"),
        (lambda X: X[:, :5], {"below": "zero"}, "cover every cell"),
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


@pytest.mark.parametrize(("rayleigh", "last"), [(15, 334), ((30, 5), 319), (None, 334)])
def test_zeros_end_where_the_rayleigh_band_begins(spectra, rayleigh, last):
    spectra[1, :50] = spectra[2] = np.nan
    masker = ScatterMasker(rayleigh=rayleigh, below="zero")
    result = masker.fit_transform(spectra)
    for sample in result[:2].sel(excitation=350):
        assert_array_equal(EMISSION[sample == 0], np.arange(250, last + 1))
    assert result[2].isnull().all()  # never measured
    assert_array_equal(masker.mask_, result[0].isnull())
    assert_array_equal(masker.zeros_, result[0] == 0)
    bands_only = ScatterMasker(rayleigh=rayleigh, below=False).fit_transform(spectra)
    assert_array_equal(result.values[:, ~masker.zeros_], bands_only.values[:, ~masker.zeros_])


@pytest.mark.parametrize("below", [True, False, "zero"])
@pytest.mark.parametrize("above", [True, False])
def test_interpolation_is_pchip_of_each_scan(spectra, below, above):
    rng = np.random.default_rng(1)
    X = spectra[:, np.sort(rng.choice(570, 200, replace=False))]
    masker = ScatterMasker(below=below, above=above).fit(X)
    X = X.where((rng.random(X.shape) > 0.1) | masker.mask_)
    expected = masker.transform(X).values
    x = X.emission.values
    for i, k in np.ndindex(3, 2):
        scan, band = expected[i, :, k], masker.mask_[:, k]
        known = ~np.isnan(scan)
        scan[band] = PchipInterpolator(x[known], scan[known], extrapolate=False)(x[band])
    masker.set_params(fill="interpolate")
    for order in (np.arange(200), np.arange(200)[::-1], rng.permutation(200)):
        assert_allclose(masker.fit_transform(X[:, order]), expected[:, order], atol=1e-12)


def test_a_saturated_peak_is_not_interpolated(spectra):
    line = spectra * 0 + spectra.emission
    X = line.copy()
    X.loc["a", 388:407, 350] = np.nan  # the Raman band alone
    X.loc["b", 380:400, 350] = np.nan
    X.loc["c", :, 275] = np.nan
    result = ScatterMasker(below=False, fill="interpolate").fit_transform(X)
    expected = X.copy()
    expected[0] = line[0]
    assert_allclose(result, expected)


FILLED = {"below": "zero", "fill": "interpolate", "emission": EMISSION, "excitation": EXCITATION}


def test_every_form_of_input_is_filled_alike(spectra):
    X = spectra.values
    X[0, :30] = X[1, 200] = np.nan
    original = X.copy()
    expected = ScatterMasker(**FILLED).fit_transform(X)
    assert_array_equal(X, original)
    single = ScatterMasker(**FILLED).fit_transform(X.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, expected, atol=1e-5)
    flat = ScatterMasker(**FILLED, sample_shape=(570, 2)).fit_transform(X.reshape(3, -1))
    assert_allclose(flat, expected.reshape(3, -1))
    assert_allclose(ScatterMasker(**FILLED).fit_transform(as_cells(X)).to_array(), expected)
    four = np.stack([X, 2 * X, np.nan * X], axis=1).swapaxes(2, 3)
    result = ScatterMasker(**FILLED, emission_mode=3, excitation_mode=2).fit_transform(four)
    assert_allclose(
        result.swapaxes(2, 3), np.stack([expected, 2 * expected, np.nan * expected], axis=1)
    )


@pytest.mark.parametrize("settings", [FILLED, FILLED | {"below": True, "fill": "nan"}])
@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_a_masked_dask_array_stays_lazy(spectra, settings, dtype):
    X = (1000 * spectra.values).astype(dtype)
    X[1, 200:210] = -999
    X = np.ma.masked_equal(X, -999)
    computed = []

    def read(block):
        computed.append(block.shape)
        return block

    lazy = da.from_array(X, ((2, 0, 1), 100, 1)).map_blocks(read, meta=X[:0, :0, :0])
    masker = ScatterMasker(**settings).fit(lazy)
    result, restored = masker.transform(lazy), masker.inverse_transform(lazy)
    assert not computed
    expected = masker.transform(X)
    assert result.dtype == result.compute().dtype == expected.dtype
    assert_allclose(result.compute(), expected, rtol=1e-6)
    assert_array_equal(np.isnan(np.asarray(restored)), X.mask)


def test_held_out_cells_neither_leak_nor_return(spectra):
    cells = as_cells(spectra)
    kept = np.random.default_rng(0).random(len(cells)) > 0.2
    masker = ScatterMasker(**FILLED)
    fold = masker.fit_transform(cells[kept])
    assert fold.is_subset
    assert np.isin(fold.positions, cells.positions[kept]).all()
    assert (~np.isnan(fold.to_array()) & masker.mask_).any()
    cells.values[~kept] = 1e6
    assert_array_equal(masker.fit_transform(cells[kept]), fold)
    # Distant cells are no ground for a value to be scored against. The Raman band is 388 to 407.
    emission = EMISSION[cells.levels("emission")]
    for absent, is_kept in [(386, True), (387, False), (408, False)]:
        fold = masker.transform(cells[emission != absent]).to_array()
        assert_array_equal(np.isfinite(fold[:, 388 - 250 : 408 - 250, 1]), is_kept)
