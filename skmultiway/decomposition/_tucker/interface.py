"""What the Tucker models offer to the layers above."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from skmultiway._linalg.mode_products import Factors, reduced_modes
from skmultiway._linalg.products import mode_product, polar, unfold, unit_columns
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.arguments import FixedColumns, LinearBasis
from skmultiway.decomposition._constraints.conditions import by_mode
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._matching import match_factors
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._tucker.derivatives import leverages
from skmultiway.decomposition._tucker.forms import ordered, polar_factors
from skmultiway.exceptions import MultiwayError


class TuckerInterface(ModelInterface):
    offers = frozenset({"factors", "leverages", "core", "starts"})
    has_size_per_mode = refits_warm = True
    has_scale_in_scores = False

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        # With one reduced mode, each fibre along it is fitted on its own.
        self.predicts_fibres = self.validates_by_cells = self.n_sizes(3) > 1

    def why_not(self, offer: str) -> str:
        if offer == "eigenvalues":
            return ""
        return (
            "The loadings of a Tucker model are not identified: a factor can be rotated, and the "
            "core undoes it. Use bootstrap, influence or split_half, which allow for that, or a "
            "PARAFAC model."
        )

    def n_sizes(self, n_modes: int) -> int:
        return len(type(self.estimator)()._reduced_modes(n_modes, None))

    @property
    def n_parameters(self) -> int:
        return self.estimator._n_parameters or super().n_parameters

    def why_not_split(self, mode: int, n_modes: int, names: Sequence[str] | None) -> str:
        reduced, constraints = (
            self.estimator._reduced_modes(n_modes, names),
            self.estimator.constraints,
        )
        if isinstance(constraints, Mapping):
            of_modes = {key: given for key, given in constraints.items() if key != "core"}
            given = by_mode(of_modes, n_modes, names).get(mode)
            if isinstance(given, FixedColumns | LinearBasis):
                return f"{type(given).__name__} spans all its levels. Split another mode."
        mask_shape = ((1,) * n_modes + np.shape(self.estimator.core_mask))[-n_modes:]
        if mode not in reduced and mask_shape[mode] > 1:
            return "core_mask spans all its levels. Split another mode."
        if reduced != [mode]:
            return ""
        return (
            f"this {type(self.estimator).__name__} has a factor only in that mode, so its halves "
            "share none. Split another mode."
        )

    def landscapes(self, pair: tuple[int, int], components: list[int]) -> Array:
        shape = self.estimator.shape_
        if len(shape) != 3:
            raise MultiwayError(
                f"A component of a {len(shape)}-way Tucker model has no single landscape over "
                "two modes. Use LoadingsDisplay or JointDisplay."
            )
        return self.estimator.components_[components].reshape(-1, *shape[1:]).transpose(0, *pair)

    def congruence(
        self, first: list[Any], second: list[Any], modes: Sequence[int]
    ) -> tuple[dict[int, Array], float, list[Any]]:
        """Compare subspaces, by the cosines of their principal angles."""
        congruences, second = {}, list(second)
        for mode in modes:
            known = ~np.isnan(first[mode] + second[mode]).any(axis=1)
            if not known.any():
                raise MultiwayError(
                    "The halves have no level of a mode in common. Try shuffle=True."
                )
            ours, theirs = first[mode][known], second[mode][known]
            cosines = np.sort(np.cos(linalg.subspace_angles(ours, theirs)))[::-1]
            # A direction that one fit lacks agrees with nothing.
            congruences[mode] = np.pad(cosines, (0, ours.shape[1] - len(cosines)))
            if mode in self.estimator._bound_modes:
                order = match_factors([ours], [theirs], [0])[1]
                signs = np.where((ours * theirs[:, order]).sum(axis=0) < 0, -1.0, 1.0)
                second[mode] = second[mode][:, order] * signs
            else:
                second[mode] = second[mode] @ polar(theirs.T @ ours)
        return congruences, float(np.prod([c.mean() for c in congruences.values()])), second

    def refit_settings(
        self, start: list[Array], mean_weight: float, tol: float, max_iter: int
    ) -> dict[str, Any]:
        model = self.estimator
        settings = {"init": start, "n_init": 1, "n_jobs": None, "verbose": False}
        return settings | {"max_iter": max(model.max_iter, max_iter), "tol": min(model.tol, tol)}

    def check_smooth(self, request: str, alternative: str) -> None:
        if self.estimator._constrained:
            raise MultiwayError(
                f"{request} holds for Tucker models without constraints, and this one is "
                "non-negative or has other side conditions. Refit without them, or cross-validate "
                "with model_selection.CaseDeletion."
            )

    def leverages(self, training: Training) -> tuple[Array, int]:
        core, factors = self.estimator._parts()
        sides = [(core.shape[m], training.fitted_levels[m].sum()) for m in reduced_modes(factors)]
        rank = sum(size * (n - size) for size, n in sides) + np.count_nonzero(~np.isnan(core))
        factors = [f if f is None else np.nan_to_num(f) for f in factors]
        parts = polar_factors(np.nan_to_num(core / training.unit), factors, reduced_modes(factors))
        return leverages(*parts, training), int(rank)

    def level_coordinates(self, mode: int) -> Array:
        core, factors = self.estimator._parts()
        if factors[mode] is None:
            return unfold(core, mode) / (np.nanmax(np.abs(core)) or 1.0)
        return super().level_coordinates(mode)

    def core(self, needed_by: str) -> Array:
        self.estimator._require_orthonormal(needed_by)
        return self.estimator._parts()[0]

    def rotated(self, core: Array, factors: Factors, diagonal: Sequence[int]) -> Any:
        unit = np.abs(core).max() or 1.0
        core, factors = ordered(core / unit, factors, together=diagonal)
        rotated = copy.deepcopy(self.estimator)
        rotated._set_parts(np.where(np.isnan(rotated.core_), np.nan, core * unit), factors)
        return rotated

    def with_factor(self, mode: int, factor: Array, needed_by: str) -> Any:
        if mode in self.estimator._bound_modes:
            raise MultiwayError(
                f"{needed_by} cannot rotate {self.labels.name_mode(mode)}, since that would break "
                "the side conditions that hold its axes. Fit without constraints and core_mask."
            )
        core, factors = self.estimator._parts()
        known = self.fitted_levels()[mode]
        columns, lengths = unit_columns(factor[known])
        back = np.linalg.lstsq(columns, factors[mode][known], rcond=None)[0] / lengths[:, None]
        factors[mode], rotated = factor, copy.deepcopy(self.estimator)
        rotated._set_parts(mode_product(core, back, mode), factors)
        slack = 1e3 * np.finfo(rotated._dtype).eps
        rotated._orthonormal = not rotated._bound_modes and all(
            np.abs(f.T @ f - np.eye(f.shape[1])).max() < slack
            for f in (np.nan_to_num(f) for f in factors if f is not None)
        )
        return rotated
