"""Labelled input gives the result of the plain array in any order and container, or a refusal."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmultiway import (
    PARAFAC,
    PARAFAC2,
    FixedColumns,
    LinearBasis,
    RobustPARAFAC,
    TiedTo,
    Tucker3,
    as_cells,
)
from skmultiway._utils import collect_findings
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MultiwayWarning
from skmultiway.inspection import level_jackknife
from skmultiway.io import from_long
from skmultiway.metrics import factor_match_score
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker
from skmultiway.regression import NPLSRegression

seeds = pytest.mark.parametrize("seed", range(3))
LABELS = [
    lambda n, k: 250.1 + 100 * k + 5 * np.arange(n),
    lambda n, k: [f"{'abc'[k]}{i}" for i in range(n)],
    lambda n, k: pd.date_range(f"202{k}", periods=n),
]


def quick(**settings):
    return PARAFAC(2, n_init=1, **settings)


def cube(seed=0):
    """All modes have one length, so that only names and labels can tell them apart."""
    rng = np.random.default_rng(seed)
    values = np.einsum("ir,jr,kr->ijk", *rng.uniform(size=(3, 6, 2)) ** 2)
    values += 0.01 * rng.standard_normal(values.shape)
    dims = ["sample", "emission", "excitation"]
    return xr.DataArray(values, [(dim, LABELS[seed % 3](6, k)) for k, dim in enumerate(dims)])


def shuffled(array, rng, transpose=True):
    array = array.isel({dim: rng.permutation(n) for dim, n in array.sizes.items()})
    return array.transpose(*rng.permutation(array.dims)) if transpose else array


def unnamed(array):
    table = array.to_pandas().rename_axis(None)
    return table.rename_axis(columns=None) if table.ndim == 2 else table


def flat(D):
    return D.stack(cell=D.dims[1:]).to_pandas()


def series_of(slabs):
    column = np.empty(len(slabs), dtype=object)
    for i, slab in enumerate(slabs):
        column[i] = slab
    return pd.Series(column, index=[f"s{i}" for i in range(len(slabs))])


containers = pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: a.to_pandas(), unnamed], ids=["xarray", "pandas", "unnamed"]
)


@seeds
@containers
def test_shuffled_and_transposed_slabs(seed, wrap):
    D, rng = cube(seed), np.random.default_rng(seed)
    expected = quick().fit(D)
    slabs = [wrap(D[0]), *(wrap(shuffled(slab, rng)) for slab in D[1:])]
    for X in (slabs, series_of(slabs)):
        model = quick().fit(X)
        assert_allclose(model.reconstruct(), expected.reconstruct(), atol=1e-8)
        assert_array_equal(model.labels_[2], D.excitation)
        for fit in (model, expected):
            assert_allclose(fit.transform(X[1:]), expected.transform(D[1:]), atol=1e-8)


def test_slabs_with_the_default_labels_of_pandas(low_rank):
    slabs = [pd.DataFrame(slab).iloc[:, :: (-1) ** (i + 1)] for i, slab in enumerate(low_rank)]
    model = quick().fit(slabs)
    assert_allclose(model.reconstruct(), quick().fit(low_rank).reconstruct(), atol=1e-8)
    assert_allclose(model.transform(slabs[:1]), model.transform(low_rank[:1]))


def test_a_header_of_text_matches_wavelengths_and_another_grid_does_not():
    D = cube()
    model, slab = quick().fit(D), unnamed(D[0])
    assert_allclose(
        model.transform([slab.rename(columns=str).iloc[:, ::-1]]), model.transform(D[:1])
    )
    moved = slab.rename(columns=lambda nm: nm + 1)
    with pytest.raises(ValueError, match="other coordinates in mode 2"):
        model.transform([moved])
    with pytest.raises(ValueError, match=r"Sample 1 of X is not labelled like.*450\.1"):
        quick().fit([slab, moved])


@seeds
@containers
def test_shuffled_and_transposed_weights(seed, wrap):
    D, rng = cube(seed), np.random.default_rng(seed)
    dims = [D.dims[m] for m in [(1,), (0,), (1, 2)][seed]]
    weights = xr.DataArray(rng.uniform(0.1, 2, (6,) * len(dims)), [D[dim] for dim in dims])
    by_position = weights.broadcast_like(D).transpose(*D.dims).values
    expected = quick().fit(D.values, cell_weight=by_position).sse_
    given = wrap(shuffled(weights, rng))
    for X in (D, as_cells(D), flat(D)):
        assert quick().fit(X, cell_weight=given).sse_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="neither names nor labels tell"):
        quick().fit(D.values, cell_weight=given)


def test_weights_for_every_cell_in_any_container():
    D, rng = cube(), np.random.default_rng(0)
    weights = D.copy(data=rng.uniform(0.1, 2, D.shape))
    expected = quick().fit(D.values, cell_weight=weights.values).sse_
    slabs = [shuffled(slab, rng).to_pandas() for slab in weights]
    for given in (shuffled(weights, rng), flat(shuffled(weights, rng, False)), slabs):
        assert quick().fit(D, cell_weight=given).sse_ == pytest.approx(expected)
    table, given = (pd.DataFrame(a.values.reshape(6, -1)).add_prefix("c") for a in (D, weights))
    model = quick(sample_shape=(6, 6)).fit(table, cell_weight=given.iloc[::-1, ::-1])
    assert model.sse_ == pytest.approx(expected)


@seeds
@containers
def test_shuffled_and_transposed_starts_and_known_columns(seed, wrap):
    D, rng = cube(seed), np.random.default_rng(seed)
    factors = [
        xr.DataArray(rng.uniform(size=(6, 2)), [D[dim], ("component", ["p", "q"])])
        for dim in D.dims
    ]
    start = quick(init=[wrap(shuffled(f, rng)) for f in factors], max_iter=0).fit(D)
    assert factor_match_score(start, [f.values for f in factors]) == pytest.approx(1)
    for kind, columns in [(FixedColumns, factors[1][:, 0]), (LinearBasis, factors[1])]:
        given = kind(wrap(shuffled(columns, rng)))
        model = PARAFAC(1, n_init=1, constraints={"emission": given}).fit(D)
        expected = PARAFAC(1, n_init=1, constraints={1: kind(columns.values)}).fit(D)
        assert_allclose(model.factors_[1], expected.factors_[1], atol=1e-6)


@pytest.mark.parametrize("kind", [Tucker3, PARAFAC2, RobustPARAFAC, NPLSRegression])
def test_every_model_lines_up_its_samples(kind):
    D, rng, y = cube(), np.random.default_rng(0), np.arange(6.0)
    slabs = [slab.to_pandas().iloc[:, rng.permutation(6)] for slab in D]
    slabs[0] = slabs[0].sort_index(axis=1)
    with collect_findings():
        model, expected = kind(1).fit(slabs, y), kind(1).fit(D.values, y)
        assert_allclose(model.transform(slabs[1:]), expected.transform(D.values[1:]), atol=1e-6)


def test_refits_line_up_known_columns_as_the_fit_did():
    D = cube()
    spectrum = D[0, :, 0]
    found, expected = (
        level_jackknife(PARAFAC(1, constraints={1: FixedColumns(known)}).fit(D), D)
        for known in (spectrum[::-1], spectrum.values)
    )
    assert_allclose(found.displacement, expected.displacement, atol=1e-6)


def test_known_columns_that_cannot_be_matched():
    D = cube()
    spectrum = D[0, :, 0]
    with pytest.raises(ValueError, match="FixedColumns must have the levels of mode 2"):
        quick(constraints={2: FixedColumns(spectrum)}).fit(D)
    with pytest.warns(MultiwayWarning, match="do not ascend.*by position"):
        PARAFAC(1, constraints={1: FixedColumns(spectrum[::-1])}).fit(D.values)


def test_one_set_of_levels_in_two_orders_is_refused():
    D = cube()
    with pytest.raises(ValueError, match="different orders"):
        quick(constraints={2: TiedTo(1)}).fit(D.assign_coords(excitation=D.emission.values[::-1]))
    with pytest.raises(ValueError, match="in another order"):
        ScatterMasker(emission=D.emission[::-1]).fit(D)
    model = quick().fit(D)
    tables = list(model.factor_tables().values())
    assert factor_match_score(model, [*tables[:2], tables[2].iloc[:, ::-1]]) == pytest.approx(1)
    with pytest.raises(ValueError, match="other modes or coordinates"):
        factor_match_score(model, [table[::-1] for table in tables])


@seeds
@pytest.mark.parametrize("sample_shape", [None, (6, 6)])
def test_multiindex_columns_are_modes(seed, sample_shape):
    D, rng = cube(seed), np.random.default_rng(seed)
    table, expected = flat(D), quick().fit(D)
    model = quick(sample_shape=sample_shape).fit(table)
    assert model.mode_names_ == D.dims
    for X in (D, table, table.to_numpy()):
        assert_allclose(model.transform(X), expected.transform(D), atol=1e-8)
    for other in (table.iloc[:, ::-1], flat(D.transpose("sample", "excitation", "emission"))):
        with pytest.raises(ValueError, match="the fit had"):
            model.transform(other)
    mixed = table.iloc[:, rng.permutation(36)]
    with pytest.raises(ValueError, match="each combination once and in order"):
        quick(sample_shape=sample_shape).fit(mixed)
    remedied = mixed.reindex(columns=pd.MultiIndex.from_product(mixed.columns.levels))
    assert quick().fit(remedied).sse_ == pytest.approx(expected.sse_)


def test_a_sample_shape_that_contradicts_the_columns():
    with pytest.raises(ValueError, match=r"contradicts.*\(6, 4\)"):
        quick(sample_shape=(4, 6)).fit(flat(cube()[..., :4]))


@pytest.mark.parametrize("sample_shape", [None, (6, 6)])
def test_columns_that_are_numbers_are_checked_too(sample_shape):
    table = pd.DataFrame(cube().values.reshape(6, -1), columns=np.arange(36) + 200.0)
    model = PARAFAC(1, sample_shape=sample_shape).fit(table)
    assert_allclose(model.transform(table), model.transform(table.to_numpy()))
    with pytest.raises(ValueError, match="X has other"):
        model.transform(table.iloc[:, ::-1])


def test_multiindex_rows_are_refused_with_a_remedy_that_works():
    D = cube()
    table = D.stack(row=D.dims[:2]).T.to_pandas()
    with pytest.raises(ValueError, match=r"from_long\(X.reset_index\(\), \['sample', 'emission'\]"):
        quick().fit(table)
    assert_array_equal(from_long(table.reset_index(), ["sample", "emission"], list(table)), D)


@pytest.mark.parametrize("estimator", [quick(), MultiwayScaler()], ids=str)
def test_samples_that_are_not_first(estimator):
    with pytest.warns(MultiwayWarning, match=r"X.transpose\('sample', ...\)"):
        estimator.fit(cube().transpose(..., "sample"))


@pytest.mark.parametrize("dtype", [float, int])
def test_a_masked_dask_array_keeps_its_mask(dtype):
    from skmultiway.plot import ResidualDisplay

    D = make_fluorescence((4, 20, 10), 2, as_dataarray=True)[0]
    values = (1000 * D.values / D.values.max()).astype(dtype)
    values[0, 15, 2] = -999
    masked = np.ma.masked_equal(values, -999)
    chunked = da.ma.masked_equal(da.from_array(values, chunks=(2, -1, -1)), -999)
    masker = ScatterMasker(emission=D.emission.values, excitation=D.excitation.values)
    assert_array_equal(masker.fit_transform(chunked), masker.fit_transform(masked))
    display = ResidualDisplay.from_estimator(quick().fit(masked), chunked, sample=0)
    assert np.isnan(display.data[15, 2])


def test_other_containers_and_marks_of_missing_cells(low_rank):
    assert_array_equal(as_cells([sparse.csr_array(x) for x in low_rank]).to_array(), low_rank)
    assert_array_equal(as_cells(series_of(list(low_rank))).to_array(), low_rank)
    low_rank[0, 1, 2] = np.nan
    with_na = np.where(np.isnan(low_rank), pd.NA, low_rank)
    rows = [[np.ma.masked_equal(np.nan_to_num(row), 0) for row in slab] for slab in low_rank]
    nullable = [pd.DataFrame(slab).astype("Float64") for slab in with_na]
    for X in (with_na, with_na.tolist(), list(map(pd.DataFrame, with_na)), nullable, rows):
        assert_array_equal(as_cells(X).to_array(), low_rank)
    with pytest.raises(ValueError, match=r"text or dates in its columns 'site'.*set_index"):
        quick().fit(pd.DataFrame(low_rank[1]).assign(site="lake"))


def test_a_multiindex_with_dates_leaves_no_pandas_in_the_pickle():
    index = pd.MultiIndex.from_product([["a", "b"], pd.date_range("2020", periods=3, tz="UTC")])
    D = cube().drop_vars("sample")
    D = D.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "sample"))
    for X in (D, flat(D)):
        stored = pickle.dumps(quick().fit(X))
        assert b"pandas" not in stored
        assert pickle.loads(stored).score(as_cells(X)) > 0.9
