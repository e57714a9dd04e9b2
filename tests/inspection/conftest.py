"""Slow, dense versions of what the package does in closed form."""

from functools import cached_property

import numpy as np
import pytest

from skmultiway import PARAFAC


class Dense:
    """Derivatives by central differences, which are exact for a multilinear model."""

    @staticmethod
    def parafac(factors):
        operands = [x for mode, f in enumerate(factors) for x in (f, [mode + 1, 0])]
        return np.einsum(*operands, list(range(1, len(factors) + 1)))

    @staticmethod
    def tucker(core, factors):
        for mode, factor in enumerate(factors):
            if factor is not None:
                core = np.moveaxis(np.tensordot(factor, core, (1, mode)), 0, mode)
        return core

    @staticmethod
    def split(vector, like):
        parts = np.split(vector, np.cumsum([part.size for part in like])[:-1])
        return [part.reshape(model.shape) for part, model in zip(parts, like, strict=True)]

    @staticmethod
    def join(parts):
        return np.concatenate([np.ravel(part) for part in parts])

    @staticmethod
    def jacobian(function, point, step=1e-4):
        steps = step * np.eye(len(point))
        slopes = [(function(point + s) - function(point - s)) / (2 * step) for s in steps]
        return np.stack(slopes, axis=-1)

    @staticmethod
    def hat_diagonal(V):
        basis, values, _ = np.linalg.svd(V, full_matrices=False)
        basis = basis[:, values > 1e-8 * values[0]]
        return (basis**2).sum(axis=1), basis.shape[1]


class Regression:
    """A fitted PARAFAC as a nonlinear regression on its free parameters, as in the thesis.

    Each scaled column has one loading that follows from the others: the last ("last"), or the
    largest, which keeps the column in its tangent plane ("unit"). With "sphere", the column is
    then brought back to unit length.
    """

    def __init__(self, model, X, normalization, cell_weight=1.0):
        factors = [factor.astype(float) for factor in model.factors_]
        self.normalization, self.seen = normalization, ~np.isnan(X)
        self.scaled = range(X.ndim - 1) if normalization == "last" else range(1, X.ndim)
        self.factors = factors = self.normalize(factors)
        self.pivots = {
            (mode, r): len(column) - 1 if normalization == "last" else np.abs(column).argmax()
            for mode in self.scaled
            for r, column in enumerate(factors[mode].T)
        }
        self.free = [
            (mode, level, r)
            for mode, factor in enumerate(factors)
            for (r, level), value in np.ndenumerate(factor.T)
            if self.pivots.get((mode, r)) != level and (value > 0 or not model.constraints)
        ]
        self.theta = np.array([factors[mode][level, r] for mode, level, r in self.free])
        self.roots = np.sqrt(cell_weight * np.ones(X.shape))[self.seen]
        self.e = self.roots * X[self.seen] - self.eta(self.theta)
        self.V = Dense.jacobian(self.eta, self.theta)
        self.N, self.P = self.V.shape
        self.G = np.linalg.inv(self.V.T @ self.V)
        self.h = np.einsum("np,pq,nq->n", self.V, self.G, self.V)

    def normalize(self, factors):
        factors = list(factors)
        last = self.normalization == "last"
        for mode in self.scaled:
            scale = factors[mode][-1] if last else np.linalg.norm(factors[mode], axis=0)
            factors[mode] = factors[mode] / scale
            factors[-last] = factors[-last] * scale
        return factors

    def loadings(self, theta):
        factors = [factor.copy() for factor in self.factors]
        for value, (mode, level, r) in zip(theta, self.free, strict=True):
            factors[mode][level, r] = value
        for (mode, r), level in self.pivots.items():
            new, old = factors[mode][:, r], self.factors[mode][:, r]
            if self.normalization != "last":
                new[level] += (1 - new @ old) / old[level]
            if self.normalization == "sphere":
                new /= np.linalg.norm(new)
        return factors

    def eta(self, theta):
        return self.roots * Dense.parafac(self.loadings(theta))[self.seen]

    @cached_property
    def accelerations(self):
        step = 1e-4 if self.normalization == "sphere" else 0.5
        return Dense.jacobian(lambda theta: Dense.jacobian(self.eta, theta, step), self.theta, step)


@pytest.fixture(scope="session")
def regression():
    return Regression


@pytest.fixture(scope="session")
def dense():
    return Dense


@pytest.fixture(scope="session")
def fit():
    """fit(shape, rank) gives a tightly converged model, its array and its keyword arguments."""

    def make(shape, rank, missing=0.0, weighted=False, nonnegative=False, noise=0.05):
        rng = np.random.default_rng(rank + sum(shape))
        truth = [rng.uniform(0.2, 1, (n, rank)) ** 2 + 1.5 * np.eye(n, rank) for n in shape]
        for factor in truth:
            factor[-1] += 0.5
            if nonnegative:
                factor[np.arange(1, rank + 1) % (len(factor) - 1), np.arange(rank)] = -0.05
        X = Dense.parafac(truth) + noise * rng.standard_normal(shape)
        X[rng.random(shape) < missing] = np.nan
        extra = {"cell_weight": rng.uniform(0.3, 3, shape)} if weighted else {}
        constraints = "nonnegative" if nonnegative else None
        start = [np.abs(factor) for factor in truth]
        model = PARAFAC(rank, constraints=constraints, init=start, tol=1e-15, solver="lm")
        return model.fit(X, **extra), X, extra

    return make


@pytest.fixture(scope="session")
def nfak1a():
    """The true values in Arboleda's Table 3, with normal noise of SD 100."""
    truth = [
        [0, 0, 0, 0.018, 0.293, 1.753, 4.410, 5.168, 3.091, 1.023],
        [0, 0, 0, 0, 0.001, 0.009, 0.061, 0.247, 0.630, 1.060, 1.221, 0.996],
        [1584.986, 1553.923, 1509.538, 1440.879, 1320.854],
    ]
    X = np.einsum("i,j,k->ijk", *truth) + np.random.default_rng(0).normal(0, 100, (10, 12, 5))
    return PARAFAC(1, tol=1e-14).fit(X), X
