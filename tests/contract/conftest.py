"""The estimators that are held to the contract: all public ones, and a toy without any guard."""

import warnings
from importlib import import_module

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor

import skmultiway
from skmultiway._linalg.products import khatri_rao, parafac_array, unfold, unit_columns
from skmultiway.decomposition._base import BaseDecomposition, fit_statistics
from skmultiway.decomposition._interface import ModelInterface


class ToyInterface(ModelInterface):
    offers = frozenset({"factors", "components", "refit"})

    def why_not(self, offer):
        return "The toy has no derivatives."


class Toy(BaseDecomposition):
    """PARAFAC by plain alternating least squares, written as docs/architecture.md describes."""

    _interface = ToyInterface

    def __init__(self, n_components=2, *, max_iter=300, tol=1e-10, sample_shape=None):
        self.n_components = n_components
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape

    def fit(self, X, y=None):
        data = self._read(X)
        observed = self._observe(data)
        factors, losses, converged = self._alternate(observed.to_array())
        shares = (factors[0] ** 2).sum(axis=0) / observed.sum_of_squares
        factors[0] *= observed.scale
        fitted = fit_statistics(observed, losses, losses[-1:], len(losses), converged)
        fitted.update(factors_=factors, explained_variance_ratio_=shares)
        self._conclude(data, observed, fitted)
        return self

    def _alternate(self, array):
        seen, cells = ~np.isnan(array), np.nan_to_num(array)
        rng, size = np.random.default_rng(0), self.n_components
        factors, losses = [rng.uniform(size=(n, size)) for n in array.shape], []
        for mode, factor in enumerate(factors):
            vectors = np.linalg.svd(unfold(cells, mode), full_matrices=False)[0][:, :size]
            factor[:, : vectors.shape[1]] = vectors
        for _ in range(self.max_iter):
            for mode in reversed(range(array.ndim)):
                patterns = khatri_rao([f.T for m, f in enumerate(factors) if m != mode])
                grams = (unfold(seen, mode)[:, None] * patterns) @ patterns.T
                sums = unfold(cells, mode) @ patterns.T
                factor = (np.linalg.pinv(grams, hermitian=True) @ sums[:, :, None])[:, :, 0]
                factors[mode] = unit_columns(factor)[0] if mode else factor
            losses.append(np.nansum((array - parafac_array(factors)) ** 2))
            enough = self.tol * losses[-1] + 1e-28 * (cells**2).sum()
            if len(losses) > 1 and losses[-2] - losses[-1] <= enough:
                return factors, losses, True
        return factors, losses, False

    def _patterns(self, mode):
        others = self.factors_[:mode] + self.factors_[mode + 1 :]
        return khatri_rao([unit_columns(factor)[0].T for factor in others])

    def _fitted_array(self):
        return parafac_array(self.factors_)

    def _count_parameters(self, shape):
        return self.n_components * (sum(shape) - len(shape) + 1)


def public_estimators():
    modules = [skmultiway, *(import_module(f"skmultiway.{n}") for n in skmultiway._SUBPACKAGES)]
    members = (getattr(module, name) for module in modules for name in module.__all__)
    classes = {c for c in members if isinstance(c, type) and issubclass(c, BaseEstimator)}
    return sorted(classes, key=lambda c: c.__name__)


class Subject:
    """An estimator, and one way to call it whatever it takes. A new kind may need a line here."""

    def __init__(self, estimator):
        self.estimator, self.name = estimator, type(estimator).__name__
        self.needs_y = is_regressor(estimator) or is_classifier(estimator)

    def make(self, shape=None, **settings):
        """Return a fresh estimator, with those of the settings that it takes."""
        if shape is not None and len(shape) > 2:
            settings["emission"] = np.linspace(420, 480, shape[1])  # one cell lies in a Raman band
            settings["excitation"] = np.linspace(270, 360, shape[2])
        known = self.estimator.get_params(deep=False)
        return clone(self.estimator).set_params(**{k: v for k, v in settings.items() if k in known})

    def targets(self, X):
        """Return a response that the samples predict, whatever their units and gaps."""
        if not self.needs_y:
            return None
        cells = np.nan_to_num(np.ma.filled(np.ma.asarray(X, float), np.nan), posinf=0, neginf=0)
        rows = cells.reshape(len(cells), int(np.prod(cells.shape[1:])))
        y = rows / (np.abs(rows).max(initial=0) or 1) @ np.linspace(0, 1, rows.shape[1]) ** 4
        return y > np.median(y) if is_classifier(self.estimator) else y

    def fit(self, X, y=None, **settings):
        return self.make(np.shape(X), **settings).fit(X, self.targets(X) if y is None else y)

    def fit_aloud(self, X, y=None, **settings):
        """Return the fit, and its warnings in one text."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = self.fit(X, y, **settings)
        return model, "\n".join(f"{w.category.__name__}: {w.message}" for w in caught)

    def __repr__(self):
        return " ".join(repr(self.estimator).split())


SUBJECTS = [Subject(kind()) for kind in (*public_estimators(), Toy)]
# Settings that take another path through a model.
SUBJECTS += map(
    Subject,
    [
        skmultiway.PARAFAC(constraints="nonnegative"),
        skmultiway.PARAFAC(solver="lm"),
        skmultiway.Tucker1(mode=1),
        skmultiway.Tucker2(free_mode=2),
        skmultiway.Tucker2(constraints="nonnegative", n_init=1),
        skmultiway.Tucker3(constraints="nonnegative", n_init=1),
        skmultiway.preprocessing.MultiwayScaler(center=0, scale=1),
        skmultiway.preprocessing.MultiwayScaler(center=1, scale=0),
    ],
)


def pytest_generate_tests(metafunc):
    """Run a row on every subject but those that it declares exempt, each with its reason."""
    if "subject" not in metafunc.fixturenames:
        return
    exempt = set()
    for mark in metafunc.definition.iter_markers("exempt"):
        assert mark.kwargs["because"]
        for name in mark.args:  # of a class, or the text of one subject
            found = {subject for subject in SUBJECTS if name in (subject.name, repr(subject))}
            assert found, name
            exempt |= found
    metafunc.parametrize("subject", [s for s in SUBJECTS if s not in exempt], ids=repr)


@pytest.fixture(scope="session")
def toy():
    return Toy
