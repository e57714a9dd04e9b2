"""One sample beside its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._data import Labels, Multiway
from skmultiway._utils import Array, check_modes, public
from skmultiway.decomposition._wrappers import preprocess
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import takes_arrays
from skmultiway.plot._image import ImageDisplay, colour_scale, residual_scale
from skmultiway.plot._levels import Levels, check_level, name_mode
from skmultiway.plot._read import check_pair
from skmultiway.plot._text import write


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class ResidualDisplay(ImageDisplay):
    """The data, the fit and the residual of one sample.

    The data and the fit share a colour scale. Missing cells are blank, except in the fit, which
    shows what the model makes of them. The residual's scale is centred on zero, and a few cells far
    larger than the rest run off its ends. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    data, fitted : ndarray of shape (n_rows, n_columns)
        The sample, and its model.
    name : str, optional
        What to call the sample.
    modes : pair of int, default=(1, 2)
        The modes of the rows, which go up the side, and of the columns.
    mode_names, labels, units : tuple, optional
        The name of each mode of the whole array, the labels of its levels, and their unit.

    Attributes
    ----------
    meshes_ : list of three QuadMesh
        The data, the fit and the residual.
    colorbars_ : list of two Colorbar
        That of the data and the fit, and that of the residual.
    figure_, axes_, ax_
        The figure, the array of its three panels, and the first of them.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import ResidualDisplay
    >>> X, _ = make_fluorescence(scatter=True, as_dataarray=True)
    >>> display = ResidualDisplay.from_estimator(PARAFAC(3).fit(X), X, sample="sample04")
    >>> [ax.get_title() for ax in display.axes_]
    ['data', 'fit', 'residual']
    """

    data: Array
    fitted: Array
    _: KW_ONLY
    name: str | None = None
    modes: tuple[int, int] = (1, 2)
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        *,
        sample: Any = 0,
        modes: Any = (1, 2),
        at: Mapping[int | str, Any] | None = None,
        cell_weight: Any = None,
        ax: Any = None,
    ) -> ResidualDisplay:
        """Draw a sample, old or new, with the fit that its scores from ``transform`` give.

        Parameters
        ----------
        model : estimator
            A fitted decomposition, or a ``Pipeline`` or search that contains one; the sample is
            then drawn as it reaches the decomposition.
        X : array-like of shape (n_samples, J, K, ...) or Cells
            Samples.
        sample : int or label, default=0
            The one to draw. An integer is always a position in ``X``.
        modes : pair of int or str, default=(1, 2)
            The mode that goes up the side, and the one that goes across.
        at : dict, optional
            For four or more modes: the level, by position or label, of each mode that is not
            drawn. By default, the one where the sample has its largest sum of squares.
        cell_weight : array-like, optional
            Weights for the scores, which broadcast to ``X``. A weighted model needs them.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        ResidualDisplay
        """
        found = cls._find_model(model)
        pair = check_pair(modes, found, cls)
        data = found.read_samples(preprocess(model, X))
        labels = _labels_of(data, found.labels)
        level = check_level(sample, "sample", labels, 0, data.shape[0])
        values, fitted = found.fit_sample(data, level, cell_weight)
        held = _held_levels(at, values, pair, labels)
        index = (0, *(held.get(mode, slice(None)) for mode in range(1, data.ndim)))
        axes = (0, 1) if pair[0] < pair[1] else (1, 0)
        name = ", ".join(
            f"{name_mode(labels, mode) if mode or labels.mode_names else 'sample'}: "
            f"{Levels.of(labels, mode, data.shape[mode]).names[i]}"
            + (f" {labels.unit(mode)}" if labels.unit(mode) else "")
            for mode, i in {0: level, **held}.items()
        )
        matrices = values[index].transpose(axes), fitted[index].transpose(axes)
        return cls(*matrices, name=name, modes=pair, **labels.as_keywords()).plot(ax)

    def plot(self, ax: Any = None) -> ResidualDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of three Axes, optional
            A single one is divided. By default, a new figure, with ``name`` as its title.
        """
        data, fitted = np.asarray(self.data, dtype=float), np.asarray(self.fitted, dtype=float)
        residual = data - fitted
        # What the model puts in missing cells may be wild, and must not flatten the rest.
        shared = colour_scale([data, fitted[~np.isnan(data)]])
        own = residual_scale(residual)
        first = f"{self.name}\ndata" if self.name and ax is not None else "data"
        panels = (data, first, shared), (fitted, "fit", shared), (residual, "residual", own)
        self._draw(ax, panels, room=0.3)
        bars = (slice(0, 2), "data and fit"), (slice(2, 3), "data \N{MINUS SIGN} fit")
        self.colorbars_ = [self._add_colorbar(*bar) for bar in bars]
        if ax is None:
            write(self.figure_.suptitle(""), self.name or "")
        return self


def _labels_of(data: Multiway, fitted: Labels) -> Labels:
    """Return the samples' own labels, with those of the fit where they have none."""
    if fitted.levels is None:
        return data.labels
    levels = list(data.labels.levels or [None] * data.ndim)
    units = list(data.labels.units or [None] * data.ndim)
    for mode, known in enumerate(fitted.levels[1:], 1):
        units[mode] = units[mode] or fitted.unit(mode)
        if levels[mode] is None and known is not None and len(known) == data.shape[mode]:
            levels[mode] = known
    return Labels(fitted.mode_names, tuple(levels), tuple(units))


def _held_levels(at: Any, sample: Array, pair: tuple[int, int], labels: Labels) -> dict[int, int]:
    """Return the level of each mode that is neither drawn nor that of the samples."""
    others = [mode for mode in range(1, sample.ndim) if mode not in pair]
    given = {} if at is None else at
    is_dict = isinstance(given, Mapping)
    modes = check_modes(list(given), "at", sample.ndim, labels.mode_names) if is_dict else ()
    if not is_dict or not set(modes) <= set(others):
        raise MultiwayError(
            f"at must be a dict from the modes that are not drawn, {others}, to a level of each; "
            f"got {at!r}."
        )
    held = {
        mode: check_level(level, "at", labels, mode, sample.shape[mode])
        for mode, level in zip(modes, given.values(), strict=True)
    }
    sizes = np.hypot.reduce(np.nan_to_num(sample), axis=pair[0], keepdims=True)
    sizes = np.abs(np.hypot.reduce(sizes, axis=pair[1], keepdims=True))
    for mode, level in held.items():
        sizes = sizes.take([level], axis=mode)
    largest = np.unravel_index(sizes.argmax(), sizes.shape)
    return {mode: held.get(mode, int(largest[mode])) for mode in others}
