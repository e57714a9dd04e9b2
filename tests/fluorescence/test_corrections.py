"""Corrections and indices, against staRdom's example and against dense formulas."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmultiway import io
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning
from skmultiway.fluorescence import absorbance_indices, correct, indices, raman_area

EM, EX, NM = np.arange(295.0, 540, 4), np.arange(240.0, 381, 10), np.arange(230.0, 701)
NAMES = ["a", "b", "c"]


def eems(seed, names=NAMES):
    values = np.random.default_rng(seed).uniform(1, 2, (len(names), len(EM), len(EX)))
    return xr.DataArray(values, {"sample": names, "emission": EM, "excitation": EX})


def absorbed(nm):
    return np.array([0.1, 0.2, 0.3])[:, None] * (800 - nm) / 500


X, BLANKS = eems(0) + 5, eems(1)
A = xr.DataArray(absorbed(NM), {"sample": NAMES, "wavelength": NM})
FACTORS = xr.DataArray([1.0, 3.0], {"wavelength": [200, 600]})
ALL = {"absorbance": A, "path_length": 2, "emission_factors": FACTORS, "raman": True}


def test_the_figures_of_stardoms_example(test_data):
    study = test_data / "study"
    raw, absorbance = io.read_eems(study / "EEMs"), io.read_spectra(study / "absorbance")
    blanks = raw[raw["sample"].str.contains("blank")]
    factors = {
        "excitation_factors": io.read_spectra(study / "CorrectionFiles" / "xc06se06n.csv"),
        "emission_factors": io.read_spectra(study / "CorrectionFiles" / "mcorrs_4nm.csv"),
    }
    assert_allclose(raman_area(correct(blanks[0], **factors)), 5687348.27, rtol=1e-8)
    cell = {"path_length": 5, "baseline": (680, 700)}
    samples = raw.drop_sel(sample=blanks["sample"])
    options = {"blank_by": "folder", "absorbance": absorbance, "raman": True, **cell, **factors}
    with pytest.warns(MissingDataWarning, match="excitation 230 nm.*'d433sf', 'd437sf', 'd441sf'"):
        done = correct(samples, blank=blanks, **options)
    assert_allclose(done.loc[["d423sf", "d667sf"], 450, 350], [0.11645331, 0.12444276], rtol=1e-6)
    first = done.loc["d423sf"]
    assert_allclose([first.loc[342, 275], first.loc[430, 250]], [0.06384142, 0.29606278], rtol=1e-6)
    table = indices(done).loc["d423sf"]
    assert_allclose(table[:5], [0.0384445, 0.0622281, 0.2799546, 0.1497470, 0.1164533], atol=5e-8)
    assert_allclose(table[5:], [1.1517160, 1.4461848, 0.72386818, 7.3726605, 0.8805637], rtol=1e-6)
    assert_allclose(absorbance_indices(absorbance, **cell).a254["d423sf"], 2.7738846, rtol=1e-6)


def test_every_step_by_name_and_wavelength():
    gain = (1 + (EM - 200) / 200)[:, None]
    blanks, peak = BLANKS.values * gain, np.arange(371, 428, 2)
    lines = np.array([np.interp(peak, EM, blank[:, EX == 350].ravel()) for blank in blanks])
    areas = 2 * lines.sum(axis=1) - lines[:, 0] - lines[:, -1]
    shade = 10 ** ((absorbed(EM)[:, :, None] + absorbed(EX)[:, None]) / 4)
    expected = (X.values * gain - blanks) * shade * (np.array([1, 2, 4]) / areas)[:, None, None]
    before = X.copy()
    options = ALL | {"absorbance": A[::-1, ::-1], "dilution": {"c": 4, "a": 1, "b": 2}}
    done = correct(X, blank=BLANKS[::-1, ::-1].T, **options)
    assert_allclose(done, expected)
    assert X.identical(before)
    assert_allclose(correct(X.T, blank=BLANKS, **options), expected.T)
    assert_allclose(correct(X[1], blank=BLANKS, **options), expected[1])
    assert_allclose(correct(X[:, :5, :5], blank=BLANKS, **options), expected[:, :5, :5])
    renamed = correct(X.rename(sample="site").astype("float32"), blank=BLANKS, **options)
    assert (renamed.dims[0], renamed.dtype) == ("site", np.float32)
    assert_allclose(renamed, expected, rtol=1e-5)


def test_kinds_of_blank():
    assert_allclose(correct(X, blank=BLANKS[1]), X.values - BLANKS.values[1])
    others = eems(2, ["x", "y"])
    assert_allclose(correct(X, blank=others), X.values - others.values.mean(axis=0))
    by_day = others.assign_coords(day=("sample", [2, 1]))
    done = correct(X.assign_coords(day=("sample", [1, 1, 2])), blank=by_day, blank_by="day")
    assert_allclose(done, X.values - others.values[[1, 1, 0]])
    aqualog = correct(eems(0, ["aSEM", "bSEM"]), blank=eems(0, ["aBEM", "bBEM"])[::-1])
    assert not aqualog.any()
    with pytest.warns(MultiwayWarning, match="as many blanks as samples"):
        correct(eems(0, list("abcd")), blank=eems(1, list("wxyz")))


def test_areas_as_numbers():
    areas = raman_area(BLANKS)
    for given in (areas, areas.to_series()[::-1]):
        assert_allclose(correct(X, raman=given), X / areas)
    assert_allclose(correct(X, raman=4.0), X / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absorbance": A[:2]}, "no absorbance for 'c'"),
        ({"absorbance": A[0]}, "no absorbance for 'b', 'c'"),
        ({"absorbance": A.drop_vars("sample")}, "no absorbance for 'a', 'b', 'c'"),
        ({"absorbance": A[[0, 0, 1, 2]]}, "'a' more than once"),
        (
            {"absorbance": A.where((A["sample"] != "b") | (A.wavelength < 450))},
            "of 'b' does not cover",
        ),
        ({"absorbance": A[:, 20:], "pad_absorbance": True}, "does not cover excitation 240"),
        ({"absorbance": A, "baseline": (800, 900)}, "no value from 800 to 900"),
        ({"absorbance": A, "path_length": 0}, "path_length must be above 0"),
        ({"absorbance": A.values}, "must be a DataArray"),
        ({"blank": BLANKS[:2]}, "no blank for 'c'"),
        ({"blank": BLANKS[0, ::2]}, "blank 'a' is on another grid than 'a', 'b', 'c'.*299"),
        ({"blank": BLANKS.where(BLANKS["sample"] != "b", 0), "raman": True}, "'b' has no Raman"),
        ({"blank": BLANKS, "blank_by": "day"}, "must be a coordinate"),
        ({"blank": correct(BLANKS, dilution=2)}, "different corrections"),
        ({"raman": True}, "needs blank="),
        ({"emission_factors": FACTORS.assign_coords(wavelength=[300, 600])}, "does not cover"),
        ({"dilution": [1, 2, 3]}, "by the samples' names"),
        ({"dilution": pd.Series([1, 2, 3])}, "no dilution for 'a'"),
        ({"dilution": {"a": 1, "b": np.nan, "c": 1}}, "is not for 'b'"),
    ],
)
def test_refusals_name_the_sample(options, message):
    with pytest.raises(ValueError, match=message):
        correct(X, **options)


def test_absorbance_that_is_too_high_or_ends_early():
    with pytest.warns(MultiwayWarning, match="of 'c' is too high"):
        correct(X, absorbance=3 * A)
    done = correct(X, absorbance=A.sel(wavelength=slice(450)), pad_absorbance=True)
    assert_allclose((done / X)[:, -1], 10 ** (absorbed(EX) / 2))


def test_no_step_is_done_twice_or_out_of_order():
    done = correct(X, absorbance=A)
    for options in ({"absorbance": A}, {"blank": BLANKS}):
        with pytest.raises(ValueError, match=r"already been corrected \(inner filter\)"):
            correct(done, **options)
    assert correct(done, dilution=2).attrs["corrections"] == "inner filter, dilution"


def test_dask_arrays_stay_lazy():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = correct(X.chunk(sample=2, emission=20), blank=BLANKS.chunk(emission=30), **ALL)
        area = raman_area(BLANKS[0].chunk())
    done = correct(X, blank=BLANKS, **ALL)
    assert_allclose(lazy, done)
    assert_allclose(area, raman_area(BLANKS[0]))
    assert_allclose(indices(lazy), indices(done))


def test_a_missing_cell_gives_no_shorter_sum():
    holed = X.copy()
    holed.loc["b", 451, 250] = np.nan
    with pytest.warns(MissingDataWarning, match="no HIX, HIX_Ohno for 'b'"):
        table = indices(holed)
    assert table.isna().sum(axis=1).tolist() == [0, 2, 0]
    with pytest.warns(MissingDataWarning, match="no FI, FI_Cory for 'a'"):
        assert indices(X[0, :, :-2]).index.tolist() == ["a"]


def test_the_slopes_of_an_exponential_spectrum():
    log = np.where(NM < 320, -0.02 * (NM - 320), -0.01 * (NM - 320))
    spectrum = xr.DataArray(0.01 * np.exp(log), {"wavelength": NM})
    row = absorbance_indices(spectrum, path_length=10).iloc[0]
    assert_allclose(row[1:], [0.1 * np.log(10) * np.exp(0.4), np.exp(1.85), 0.02, 0.01, 2])
    with pytest.warns(MissingDataWarning, match="no S350_400, SR for the sample"):
        absorbance_indices(spectrum - 0.005)
