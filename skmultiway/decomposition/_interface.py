"""What a model offers to the layers above it, which know it in no other way."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence, Set
from typing import Any, NoReturn

import numpy as np
from sklearn.base import clone

from skmultiway._data import Cells, Labels, Multiway, check_multiway
from skmultiway._linalg.mode_products import Factors
from skmultiway._linalg.products import triple_cosines, unit_columns
from skmultiway._utils import Array, Finding
from skmultiway.decomposition._matching import match_factors
from skmultiway.exceptions import MultiwayError

# What a model may or may not offer, and how a refusal describes the models that do.
OFFERS = {
    "factors": "PARAFAC or other decomposition",
    "components": "PARAFAC or DTLDInitializer, or another model with identified components",
    "core_consistency": "PARAFAC or DTLDInitializer, or another sum of rank-one components",
    "refit": "PARAFAC or other model whose refits have comparable loadings",
    "leverages": "PARAFAC or Tucker model, or another model with leverages",
    "derivatives": "PARAFAC or other model with derivatives by its loadings",
    "core": "Tucker1, Tucker2 or Tucker3, or another model with a core that can be rotated",
    "starts": "PARAFAC or Tucker model, or another model that iterates from several starts",
    "eigenvalues": "DTLDInitializer with eigenvalues by slab",
    "outliers": "RobustPARAFAC, or another model that flags outlying samples",
}


def refuse(found: Any, offer: str, needed_by: str, reason: str = "") -> NoReturn:
    """Raise the one refusal of a model that lacks an offer, or of something that is no model."""
    raise MultiwayError(
        f"{needed_by} takes a fitted {OFFERS[offer]}, alone or in a Pipeline or search; got "
        f"{type(found).__name__}. {reason}".rstrip()
    )


class ModelInterface:
    """A decomposition as ``model_selection``, ``inspection`` and the other upper layers see it.

    A model names its subclass in ``_interface``, and ``interface_of`` or ``find_model`` makes one.
    Beside these members, the upper layers read only the estimator's public attributes. The defaults
    suit a model with one ``(levels, n_components)`` factor per mode.
    """

    offers: Set[str] = frozenset({"factors"})  # keys of OFFERS
    has_size_per_mode = False  # whether n_components may be a tuple
    predicts_fibres = True  # whether it can predict a fibre of which it has seen no cell
    validates_by_cells = True  # whether held-out cells, and not only samples, judge its size
    refits_warm = False  # whether ``refit`` starts from given factors, and keeps their weights
    has_scale_in_scores = True  # whether the factor of mode 0 is in the units of X
    robust_variant = ""  # the name of an estimator that fits the same model despite outliers

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def why_not(self, offer: str) -> str:
        """Return the sentences that this model adds to a refusal: the cause and the remedy."""
        return ""

    # These need no fit.

    def count_parameters(self, shape: tuple[int, ...], names: Sequence[str] | None) -> int:
        """Count the free parameters for an array with modes of these lengths and names."""
        named = copy.copy(self.estimator)
        named.mode_names_ = names
        return int(named._count_parameters(shape))

    def n_sizes(self, n_modes: int) -> int:
        """Return how many numbers ``n_components`` stands for."""
        return 1

    def why_not_split(self, mode: int, n_modes: int, names: Sequence[str] | None) -> str:
        """Return why fits to some of the levels of a mode are impossible or useless, if so."""
        return ""

    # Every fitted model has these.

    @property
    def labels(self) -> Labels:
        return self.estimator._labels

    @property
    def names(self) -> dict[str, Any]:
        """The labels, as the keyword arguments of a result or a display."""
        return self.labels.as_keywords()

    @property
    def findings(self) -> list[Finding] | None:
        """What the fit had to say; None for a stored model that kept no record."""
        return self.estimator._stored_findings()

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, without those of unfitted levels."""
        shape = tuple(int(levels.sum()) for levels in self.fitted_levels())
        return self.count_parameters(shape, self.labels.mode_names)

    def factors(self) -> list[Any]:
        """Return copies in float64, with ``None`` for a mode that has no loadings."""
        return [f if f is None else f.astype(np.float64) for f in self.estimator.factors_]

    def loadings(self) -> list[Any]:
        """Return the factors to draw. One with a matrix per sample is three-way, samples first."""
        return self.estimator.factors_

    def fitted_array(self) -> Array:
        """Return the N-way model of the training array, in float64."""
        return self.estimator._fitted_array()

    def fitted_levels(self) -> list[Array]:
        """Return, per mode, whether each level has loadings that are not NaN."""
        return [~self.estimator._unfitted_levels(m) for m in range(len(self.estimator.shape_))]

    def is_nonnegative(self, mode: int) -> bool:
        return bool(self.estimator._is_nonnegative(mode))

    def read_samples(self, X: Any) -> Multiway:
        """Check samples against the shape and the labels of those in the fit."""
        return self.estimator._read_new(X)

    def read_training(self, X: Any, cell_weight: Any) -> Multiway:
        """Check that ``X`` has the shape and labels of the fit, and weights only if that had."""
        data = self.estimator._read_training(X)
        self.estimator._check_same_weighting(cell_weight)
        return data

    def without_outliers(self, X: Any) -> tuple[Any, Array]:
        """Return the training array without what the fit rejected, and the rejected samples."""
        return X, np.zeros(self.estimator.shape_[0], dtype=bool)

    def fit_sample(self, data: Multiway, level: int, cell_weight: Any) -> tuple[Array, Array]:
        """Return one sample and its model, both of shape ``(1, J, K, ...)``."""
        if cell_weight is None and self.estimator._cell_weighted:
            raise MultiwayError(
                "The model was fitted with cell_weight, and unweighted scores would not show its "
                "fit. Pass the weights of X as cell_weight, or cell_weight=1 for none."
            )
        values = np.asarray(data.values[level : level + 1], dtype=float)
        weights = data.check_weights(cell_weight)
        weights = None if weights is None else weights[level : level + 1]
        scores = self.estimator._regress(check_multiway(values).observed(weights))
        if np.isnan(scores).all():
            raise MultiwayError(
                f"Sample {data.labels.name_levels(0, [level])} has fewer observed cells than the "
                f"{scores.shape[1]} scores to estimate, so it has no fit. Choose another sample."
            )
        return values, self.estimator.inverse_transform(scores).reshape(values.shape)

    def landscapes(self, pair: tuple[int, int], components: list[int]) -> Array:
        """Return the pattern of each of some scores over two modes, at any scale."""
        rows, columns = (unit_columns(self.factors()[m][:, components])[0] for m in pair)
        return np.einsum("jr,kr->rjk", rows, columns)

    def rank_columns(self, X: Any) -> dict[str, Callable[[], float]]:
        """Return the model's own columns for a comparison of ranks, given its training array.

        Each is a function, which may refuse while the others still hold.
        """
        return {}

    def overlap(self) -> float:
        """Return the highest congruence between two identified components in any one mode.

        A component that mends a shifted peak, an inner-filter effect or scatter copies another's
        loadings in some mode.
        """
        if "components" not in self.offers:
            return 0.0
        factors = (f[known] for f, known in zip(self.factors(), self.fitted_levels(), strict=True))
        cosines = (np.triu(triple_cosines([factor]), 1) for factor in factors if len(factor) > 1)
        return float(max((np.abs(pairs).max() for pairs in cosines), default=0.0))

    def congruence(
        self, first: list[Any], second: list[Any], modes: Sequence[int]
    ) -> tuple[dict[int, Array], float, list[Any]]:
        """Compare the ``factors()`` of two fits of this size in some modes.

        Return each mode's congruences, one score from 0 to 1, and ``second`` lined up with
        ``first``. The other modes may differ in length.
        """
        _, order, signs, congruences = match_factors(first, second, modes)
        score = float(np.prod(list(congruences.values()), axis=0).mean())
        pairs = zip(second, signs, strict=True)
        return congruences, score, [f if f is None else f[:, order] * s for f, s in pairs]

    # The offer "refit".

    def refit(
        self, values: Array, weights: Array | None, start: list[Array], tol: float, max_iter: int
    ) -> ModelInterface:
        """Fit a clone to other cells, as in a ``Training``, at least this precisely.

        Weights are relative to the fit's mean weight, and already hold any ``missing_weight_``.
        """
        X: Any = values
        names, levels = self.labels.mode_names, self.labels.levels
        if names or levels:  # the settings may name their modes, and label their levels
            pairs = zip(levels or (), values.shape, strict=False)
            kept = tuple(x if x is None or len(x) == n else None for x, n in pairs) or None
            positions = np.arange(values.size)
            X = Cells(values.ravel(), positions, values.shape, mode_names=names, labels=kept)
        mean_weight = 1.0 if weights is None else float(weights[~np.isnan(values)].mean())
        settings = self.refit_settings(start, mean_weight, tol, max_iter)
        estimator = clone(self.estimator).set_params(sample_shape=None, **settings)
        extra = {} if weights is None else {"cell_weight": weights}
        return type(self)(estimator.fit(X, **extra))

    def refit_settings(
        self, start: list[Array], mean_weight: float, tol: float, max_iter: int
    ) -> dict[str, Any]:
        """Return the parameters that make a refit warm. Without any, it starts afresh."""
        return {}

    def align(self, reference: list[Array], factors: list[Array]) -> list[Array]:
        """Give a refit the order, signs and lengths of ``reference``, over the shared levels.

        Mode 0 takes what is left of the scale.
        """
        order = match_factors(reference, factors, range(len(factors)))[1]
        factors = [factor[:, order] for factor in factors]
        for mode in range(1, len(factors)):
            shared = ~np.isnan(factors[mode] + reference[mode])[:, 0]
            new, old = factors[mode][shared], reference[mode][shared]
            now, before = np.linalg.norm([new, old], axis=1)
            scale = np.divide(now, before, out=np.ones(len(order)), where=now * before > 0)
            scale = np.copysign(scale, (new * old).sum(axis=0))
            factors[mode], factors[0] = factors[mode] / scale, factors[0] * scale
        return factors

    # The offers "leverages" and "derivatives". Each takes a ``Training`` of this interface.

    def check_smooth(self, request: str, alternative: str) -> None:
        """Refuse a fit under whose constraints or penalties the derivatives do not hold."""

    def leverages(self, training: Any) -> tuple[Array, int]:
        """Return the diagonal of the hat matrix, N-way, and the rank that it should have."""
        raise NotImplementedError

    def level_coordinates(self, mode: int) -> Array:
        """Return a row for each level, whose hat matrix gives the levels' leverages."""
        return unit_columns(self.factors()[mode])[0]

    def derivatives(self, training: Any, normalization: str) -> Any:
        """Return the ``Derivatives`` at the fit."""
        raise NotImplementedError

    # The offers "core_consistency" and "core".

    def core_consistency(self, X: Any, cell_weight: Any = None) -> float:
        raise NotImplementedError

    def core(self, needed_by: str) -> Array:
        """Return the core in float64, or refuse one whose factors are not orthonormal."""
        raise NotImplementedError

    def rotated(self, core: Array, factors: Factors, diagonal: Sequence[int]) -> Any:
        """Return a copy of the estimator with these parts, sorted; 0 stands for NaN in the core.

        The ``diagonal`` modes are sorted together.
        """
        raise NotImplementedError

    def with_factor(self, mode: int, factor: Array, needed_by: str) -> Any:
        """Return a copy of the estimator with other axes in the same span, and the same fit.

        The core makes up for the change. It refuses if side conditions hold the mode's axes.
        """
        raise NotImplementedError
