"""The fit and the scores of all Tucker models. A subclass only says which modes it reduces."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from skmultiway._data import Labels, Multiway, Observed, align_factors, as_result
from skmultiway._data._projection import project_data
from skmultiway._linalg.mode_products import (
    expand,
    reduced_modes,
    slab_squares,
    square_shares,
    term_squares,
    without,
)
from skmultiway._linalg.products import unfold, unit_columns
from skmultiway._utils import (
    Array,
    check_choice,
    check_flag,
    check_integer,
    check_n_init,
    check_number,
    collect_findings,
    make_generator,
)
from skmultiway.decomposition._base import BaseDecomposition, fit_statistics
from skmultiway.decomposition._regression import regress
from skmultiway.decomposition._tucker.conditions import TuckerConditions, check_side_conditions
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.fit import Settings, fit_tucker
from skmultiway.decomposition._tucker.forms import unit_factors
from skmultiway.decomposition._tucker.sizes import (
    Sizes,
    check_equations_fit,
    check_sizes,
    core_shape,
    read_sizes,
)
from skmultiway.decomposition._tucker.terms import find_free_axes, find_unfitted_core, tucker_terms
from skmultiway.decomposition._tucker.tuning import LARGEST_EXACT_CORE, MOST_GRAM_CELLS
from skmultiway.exceptions import MultiwayError

_ROUNDING = 1e-16  # a share of the core's sum of squares; such a slab has no direction


class BaseTucker(BaseDecomposition):
    """A core, times one factor in each reduced mode."""

    n_components: Any
    constraints: Any
    core_mask: Any = None
    init: Any
    n_init: int | str
    max_iter: int
    tol: float
    random_state: Any
    n_jobs: int | None
    verbose: bool

    _streams = True
    _remedies: ClassVar = {
        "degenerate": (
            "Lower n_components, drop the side conditions, or use constraints='nonnegative', which "
            "holds for the core too."
        ),
        "hidden": (
            "Do not trust reconstruct() there. Lower n_components, use constraints='nonnegative', "
            "or set cells that must be zero to 0, as ScatterMasker(below='zero') does."
        ),
        "surplus": "Lower n_components.",
    }

    core_: Array
    _orthonormal: bool  # whether all factors are, and may be rotated
    _constrained: bool
    _bound_modes: tuple[int, ...]  # those whose axes the side conditions hold
    _nonnegative_modes: tuple[int, ...]
    _mask: Array | None = None  # the core_mask of the fit, with one axis per mode
    _n_parameters: int | None = None  # not in older pickles

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_orthonormal" in state and "_constrained" not in state:  # free, or all non-negative
            modes = () if state["_orthonormal"] else tuple(range(len(state["shape_"])))
            state = dict(
                state, _constrained=bool(modes), _bound_modes=modes, _nonnegative_modes=modes
            )
        super().__setstate__(state)

    @abstractmethod
    def _reduced_modes(self, n_modes: int, names: Sequence[str] | None) -> list[int]:
        """Return the modes that get a factor."""

    def _sizes(self, n_modes: int, names: Sequence[str] | None) -> list[int | None]:
        return read_sizes(self.n_components, self._reduced_modes(n_modes, names), n_modes)

    def fit(self, X: Any, y: Any = None) -> Any:
        """Fit the model to the observed cells by least squares.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            NaN or a mask marks a missing cell. A memory map, or a Dask array chunked along the
            samples, is read run by run.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        data = self._read(X)
        sizes = self._sizes(data.ndim, data.labels.mode_names)
        check_sizes(sizes, data.shape, data.labels)
        conditions = self._conditions(data.shape, data.labels)
        settings = Settings(
            conditions,
            self._check_init(data, sizes),
            check_n_init(self.n_init),
            check_integer(self.max_iter, "max_iter"),
            check_number(self.tol, "tol"),
            self.n_jobs,
            check_flag(self.verbose, "verbose"),
        )
        # A level of an unreduced mode has a slab of the core to itself.
        core_entries = math.prod(size for size in sizes if size)
        observed = self._observe(data, None, [size or core_entries for size in sizes])
        rng = make_generator(self.random_state)
        coverage = _check_coverage(data, observed, conditions)
        core, factors, run, starts = fit_tucker(observed, coverage, settings, rng)
        fitted = fit_statistics(observed, run.losses, starts, len(run.losses), run.converged)
        with np.errstate(over="ignore"):
            fitted["core_"] = as_result(core * observed.scale, data)
        fitted["factors_"] = [f if f is None else as_result(f, data) for f in factors]
        fitted["explained_variance_ratio_"] = as_result(
            score_shares(core, factors) * fitted["explained_variance_"], data
        )
        fitted.update(
            _orthonormal=not conditions.bound_modes,
            _constrained=not conditions.are_none,
            _bound_modes=conditions.bound_modes,
            _nonnegative_modes=conditions.nonnegative_modes,
            _mask=None if conditions.mask.all() else conditions.mask,
            _n_parameters=conditions.n_parameters([~levels for levels in coverage.unfitted]),
        )
        findings = list(find_free_axes(conditions, data.shape, data.labels))
        if not data.is_subset:
            findings += find_unfitted_core(coverage)
        terms = tucker_terms(
            observed, core, factors, conditions, coverage.gapless or data.is_subset
        )
        self._conclude(
            data, observed, fitted, findings, terms=terms, pairs=conditions.trading_pairs()
        )
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        shape, sizes = data.shape, self._sizes(data.ndim, data.labels.mode_names)
        reduced = [(length, size) for length, size in zip(shape, sizes, strict=True) if size]
        cells = math.prod(shape[1:])
        cores = 10.0 * math.prod(core_shape(sizes, shape))
        subspaces = sum(25.0 * length * (size + 6) for length, size in reduced)
        projection = min(math.prod(shape) / 2, 2**24) + 2.0 * cells
        if complete and self.constraints is None and self.core_mask is None:
            return cores + subspaces + projection
        # Least squares has a Gram matrix for each level, and one for the core.
        within = reduced[1:] if sizes[0] else reduced
        grams = sum(4.0 * max(length, cells / length) * size**2 for length, size in within)
        if len(within) < len(shape) - 1:  # each level of an unreduced mode has its own core
            grams += 3.0 * min(cells * reduced[0][1] ** 2, MOST_GRAM_CELLS)
        if (unknowns := math.prod(size for _, size in reduced)) <= LARGEST_EXACT_CORE:
            n_cores = math.prod(shape) / math.prod(length for length, _ in reduced)
            grams += 6.0 * unknowns**2 + 3.0 * min(n_cores * unknowns**2, MOST_GRAM_CELLS)
        return cores + subspaces + projection + grams + 10.0 * cells

    def _conditions(self, shape: tuple[int, ...], labels: Labels) -> TuckerConditions:
        sizes = self._sizes(len(shape), labels.mode_names)
        return check_side_conditions(self.constraints, self.core_mask, sizes, shape, labels)

    def _check_init(self, data: Multiway, sizes: Sizes) -> str | list[Array | None]:
        if not isinstance(self.init, list | tuple):
            return check_choice(self.init, "init, unless a list of factors,", ["hosvd", "random"])
        init = align_factors(self.init, data.labels, data.shape, "init")
        factors = [f if f is None else np.array(f, dtype=np.float64) for f in init]
        needed = [size and (length, size) for length, size in zip(data.shape, sizes, strict=True)]
        shapes = [f if f is None else f.shape for f in factors]
        if shapes != needed:
            raise MultiwayError(f"init must list factors of the shapes {needed}; got {shapes}.")
        if any(f is not None and np.isinf(f).any() for f in factors):
            raise MultiwayError("init contains infinity. Pass finite factors.")
        return [f if f is None else np.nan_to_num(unit_columns(f)[0]) for f in factors]

    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        with collect_findings():  # the order of the levels does not change the count
            conditions = self._conditions(shape, Labels(getattr(self, "mode_names_", None)))
        return conditions.n_parameters([np.ones(length, dtype=bool) for length in shape])

    @property
    def _n_features_out(self) -> int:
        return len(self.core_) if self.factors_[0] is not None else self.core_[0].size

    @property
    def _dtype(self) -> np.dtype[Any]:
        return self.core_.dtype

    def _is_nonnegative(self, mode: int) -> bool:
        return mode in self._nonnegative_modes

    def _parts(self) -> tuple[Array, list[Array | None]]:
        """Return the core and the factors in float64."""
        factors = [f if f is None else f.astype(np.float64, copy=False) for f in self.factors_]
        return self.core_.astype(np.float64, copy=False), factors

    def _set_parts(self, core: Array, factors: Sequence[Array | None]) -> None:
        """Replace the core and the factors by others that give the same array."""
        dtype = self._dtype
        self.core_ = core.astype(dtype)
        self.factors_ = [f if f is None else f.astype(dtype) for f in factors]
        shares = score_shares(core, factors) * self.explained_variance_
        self.explained_variance_ratio_ = shares.astype(dtype)

    def _fitted_array(self) -> Array:
        return expand(*self._parts())

    def _unfitted_levels(self, mode: int) -> Array:
        factor = self.factors_[mode]
        return np.asarray(np.isnan(unfold(self.core_, mode) if factor is None else factor).all(1))

    def _patterns(self, mode: int) -> Array:
        core, factors = self._parts()
        if factors[mode] is None:  # a slab has a core of its own
            others = [other for other in range(core.ndim) if other != mode]
            sides = [np.eye(core.shape[m]) if factors[m] is None else factors[m] for m in others]
            patterns = reduce(np.kron, [np.transpose(np.asarray(side)) for side in sides])
            if self._mask is not None:  # a new level may use the entries that any level does
                allowed = unfold(np.broadcast_to(self._mask, core.shape), mode).any(axis=0)
                patterns = patterns * np.reshape(allowed, (-1, 1))
            return patterns
        patterns = unfold(expand(core, without(factors, mode)), mode)
        is_rounding = slab_squares(np.sqrt(square_shares(core)), mode) <= _ROUNDING
        return unit_columns(patterns.T)[0].T * ~is_rounding[:, None]

    def _regress(self, observed: Observed) -> Array:
        factors = self._parts()[1]
        whole = not any(self._unfitted_levels(mode).any() for mode in reduced_modes(factors))
        if factors[0] is None and self._orthonormal and observed.complete and whole:
            scores = project_data(observed, factors)
            return scores.reshape(len(scores), -1) * observed.scale
        return self._regress_on_patterns(observed)

    def _regress_on_patterns(self, observed: Observed) -> Array:
        # A rotation to a target leaves patterns of any length, and a mask some of length 0.
        patterns, lengths = unit_columns(self._sample_patterns(observed.shape[0]).T)
        scores = regress(observed, patterns.T, self._is_nonnegative(0))
        return scores / np.where(lengths > 0, lengths, np.inf)


def _check_coverage(data: Multiway, observed: Observed, conditions: TuckerConditions) -> Coverage:
    """Refuse sizes that the observed cells cannot support."""
    sizes = conditions.sizes
    coverage = Coverage.of(observed, sizes)
    lengths = [int((~levels).sum()) for levels in coverage.unfitted]
    if not all(lengths):
        raise MultiwayError(
            f"No level of {data.labels.name_mode(lengths.index(0))} has as many observed cells "
            f"as it has unknowns in a core of shape {core_shape(sizes, data.shape)}. Lower "
            "n_components."
        )
    if coverage.unfitted_core.all():
        raise MultiwayError(
            f"X has {observed.level_counts[0].sum()} observed cells, too few for a core of "
            f"shape {core_shape(sizes, data.shape)}. Lower n_components."
        )
    check_sizes(sizes, lengths, data.labels, "levels with enough observed cells")
    if not (conditions.are_none and coverage.gapless):
        check_equations_fit(sizes, data.shape, data.labels)
    return coverage


def score_shares(core: Array, factors: Sequence[Array | None]) -> Array:
    """Return the sum of squares of each score's term, as a share of that of the whole model."""
    core = np.nan_to_num(core).astype(np.float64)
    filled = [f if f is None else np.nan_to_num(f).astype(np.float64) for f in factors]
    core, filled = unit_factors(core, filled, reduced_modes(filled))
    core /= np.abs(core).max() or 1.0
    grams = [f if f is None else f.T @ f for f in filled]
    whole = np.vdot(core, expand(core, grams)) or 1.0
    if factors[0] is None:
        return (core**2).sum(axis=0).reshape(-1) / whole
    return term_squares(core, filled, 0) / whole
