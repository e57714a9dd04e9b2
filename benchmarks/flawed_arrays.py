"""Simulated arrays with the flaws of measured ones, for the studies of ranks and of spectra.

Each kind draws its rank, its shape and the strength of its flaw from the seed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, Tucker2, Tucker3
from skmultiway.datasets import make_tucker
from skmultiway.preprocessing import MultiwayScaler

EMISSION = np.linspace(290.0, 540.0, 36)
EXCITATION = np.linspace(240.0, 400.0, 17)
STOKES = EMISSION[:, None] - EXCITATION


class Case(NamedTuple):
    """An array, the model and the sizes to try on it, and the sizes that count as right."""

    estimator: Any
    X: np.ndarray
    candidates: list[Any]
    right: list[Any]
    spectra: list[np.ndarray] | None = None  # the true emission and excitation


def band(wavelengths: np.ndarray, peak: Any, width: Any) -> np.ndarray:
    return np.exp(-0.5 * ((wavelengths[:, None] - peak) / width) ** 2)


class Mixtures:
    """The fluorescence of 2 to 5 overlapping fluorophores, which differ up to 3 times in size."""

    def __init__(self, rng: np.random.Generator, spare_samples: int | None = None) -> None:
        self.rng, self.rank = rng, int(rng.integers(2, 6))
        n = self.rank
        n_samples = rng.integers(14, 31) if spare_samples is None else n + spare_samples
        places = (np.arange(n) + rng.uniform(0.2, 0.8, (2, n))) / n
        self.peaks, self.widths = 340 + 140 * places[0], rng.uniform(16, 32, n)
        self.excitation = band(EXCITATION, 270 + 90 * places[1], rng.uniform(12, 24, n))
        self.excitation += rng.uniform(0, 0.8, n) * band(EXCITATION, rng.uniform(235, 255, n), 14)
        self.amounts = rng.gamma(2.0, size=(n_samples, n)) * 3 ** rng.random(n)

    def emission(self, peaks: np.ndarray) -> np.ndarray:
        main, tail = (
            band(EMISSION, peaks, self.widths),
            band(EMISSION, peaks + 35, 1.3 * self.widths),
        )
        return main + 0.2 * tail

    def signal(self, shifts: Any = 0.0) -> np.ndarray:
        peaks = np.broadcast_to(self.peaks + shifts, self.amounts.shape)
        emission = [self.emission(p) for p in peaks]
        return np.einsum("ir,ijr,kr->ijk", self.amounts, emission, self.excitation)

    def case(self, X: np.ndarray, noise: float | None = None, errors: Any = None) -> Case:
        """Add noise, as a share of the SD of X. Half of the fits are non-negative."""
        rng = self.rng
        noise = rng.uniform(0.02, 0.1) if noise is None else noise
        errors = rng.standard_normal(X.shape) if errors is None else errors
        X = X + noise * np.nanstd(X) * errors / errors.std()
        estimator = PARAFAC(constraints="nonnegative" if rng.random() < 0.5 else None)
        spectra = [self.emission(self.peaks), self.excitation]
        return Case(estimator, X, list(range(1, self.rank + 3)), [self.rank], spectra)


def clean(rng: np.random.Generator) -> Case:
    mixtures = Mixtures(rng)
    return mixtures.case(mixtures.signal())


def heavy_noise(rng: np.random.Generator) -> Case:
    mixtures = Mixtures(rng)
    return mixtures.case(mixtures.signal(), rng.uniform(0.4, 1.0))


def unequal_noise(rng: np.random.Generator) -> Case:
    """The noise grows with the signal, and differs between samples and between wavelengths."""
    mixtures = Mixtures(rng)
    X = mixtures.signal()
    spread = (X / X.mean() + 0.1) ** rng.uniform(0.5, 1.0)
    spread *= rng.lognormal(0, 0.3, (len(X), 1, 1)) * rng.lognormal(0, 0.3, len(EXCITATION))
    return mixtures.case(X, rng.uniform(0.05, 0.2), spread * rng.standard_normal(X.shape))


def correlated_noise(rng: np.random.Generator) -> Case:
    mixtures = Mixtures(rng)
    X = mixtures.signal()
    reach = (0, rng.uniform(1, 2.5), rng.uniform(0, 1.5))
    errors = gaussian_filter(rng.standard_normal(X.shape), reach, mode="wrap")
    return mixtures.case(X, rng.uniform(0.05, 0.2), errors)


def scatter(rng: np.random.Generator) -> Case:
    """The Rayleigh band is missing, but its flanks and the Raman band are left."""
    mixtures = Mixtures(rng)
    X = mixtures.signal()
    raman = EMISSION[:, None] - 1e7 / (1e7 / EXCITATION - 3400)
    ridges = 4 * np.exp(-0.5 * (STOKES / 7) ** 2) + np.exp(-0.5 * (raman / 5) ** 2)
    X += rng.uniform(0.2, 0.8) * X.std() * rng.lognormal(0, 0.3, (len(X), 1, 1)) * ridges
    X[:, np.abs(STOKES) < 10] = np.nan
    return mixtures.case(X)


def shifts(rng: np.random.Generator) -> Case:
    """Each emission peak moves from sample to sample, with an SD of 1 to 3 nm."""
    mixtures = Mixtures(rng)
    moves = rng.normal(0, rng.uniform(1, 3), mixtures.amounts.shape)
    return mixtures.case(mixtures.signal(moves), rng.uniform(0.01, 0.06))


def inner_filter(rng: np.random.Generator) -> Case:
    """The fluorophores absorb the light, with a largest absorbance of 0.05 to 0.3."""
    mixtures = Mixtures(rng)
    absorbance = mixtures.amounts @ mixtures.excitation.T
    absorbance *= rng.uniform(0.05, 0.3) / absorbance.max()
    emitted = np.array([np.interp(EMISSION, EXCITATION, a, right=0) for a in absorbance])
    X = mixtures.signal() * 10 ** (-(absorbance[:, None] + emitted[:, :, None]) / 2)
    return mixtures.case(X, rng.uniform(0.005, 0.04))


def weak_component(rng: np.random.Generator) -> Case:
    """One fluorophore has 4% to 15% of the mean amount of the others."""
    mixtures = Mixtures(rng)
    weak, means = rng.integers(mixtures.rank), mixtures.amounts.mean(axis=0)
    mixtures.amounts[:, weak] *= (
        rng.uniform(0.04, 0.15) * np.delete(means, weak).mean() / means[weak]
    )
    return mixtures.case(mixtures.signal(), rng.uniform(0.02, 0.06))


def few_samples(rng: np.random.Generator) -> Case:
    """There are one to three more samples than fluorophores."""
    mixtures = Mixtures(rng, spare_samples=int(rng.integers(1, 4)))
    return mixtures.case(mixtures.signal(rng.normal(0, 0.5, mixtures.amounts.shape)))


def ratings(rng: np.random.Generator) -> Case:
    """Judges rate objects on scales of seven points, with errors of 50% to 120% of the signal."""
    rank = int(rng.integers(2, 5))
    n_objects, n_scales, n_judges = rng.integers((12, 8, 6), (31, 16, 13))
    objects, scales = (rng.standard_normal((n, rank)) for n in (n_objects, n_scales))
    judges = rng.gamma(3.0, size=(n_judges, rank)) * 2 ** rng.random(rank)
    X = np.einsum("ir,jr,kr->ijk", objects, scales, judges)
    X = X / X.std() + rng.uniform(0.5, 1.2) * rng.standard_normal(X.shape)
    X = np.clip(np.round(4 + X + rng.normal(0, 0.5, X.shape[1:])), 1, 7)
    return Case(make_pipeline(MultiwayScaler(), PARAFAC()), X, list(range(1, rank + 3)), [rank])


def tucker(rng: np.random.Generator, free_mode: int | None = None) -> Case:
    """Sizes of 2 to 4 in correlated noise, against one more or fewer in one mode or in all."""
    n_reduced = 3 if free_mode is None else 2
    truth = rng.integers(2, 5, n_reduced)
    steps = [*np.eye(n_reduced, dtype=int), np.ones(n_reduced, dtype=int)]
    sizes = [truth, *(truth + step for step in steps), *(truth - step for step in steps)]
    X, _ = make_tucker((20, 24, 16), truth.tolist(), free_mode=free_mode, noise=0, random_state=rng)
    errors = gaussian_filter(rng.standard_normal(X.shape), (0, *rng.uniform(0, 1, 2)), mode="wrap")
    X += rng.uniform(0.1, 1.0) * X.std() * errors / errors.std()
    candidates = [tuple(size.tolist()) for size in sizes]
    estimator = Tucker3() if free_mode is None else Tucker2(free_mode=free_mode)
    return Case(estimator, X, sorted(candidates), candidates[:1])


KINDS: dict[str, Callable[[np.random.Generator], Case]] = {
    "independent noise": clean,
    "heavy noise": heavy_noise,
    "unequal noise": unequal_noise,
    "correlated noise": correlated_noise,
    "left-over scatter": scatter,
    "shifting peaks": shifts,
    "inner filter": inner_filter,
    "weak component": weak_component,
    "few samples": few_samples,
    "ratings": ratings,
    "Tucker3": tucker,
    "Tucker2": lambda rng: tucker(rng, free_mode=0),
}


def simulate(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
