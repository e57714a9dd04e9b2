"""Names of modes and labels of levels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from skmultiway._utils import Array, list_briefly


class Labels(NamedTuple):
    """What a ``DataArray`` says about its modes; both fields are ``None`` for a plain array."""

    mode_names: tuple[str, ...] | None = None
    levels: tuple[Array | None, ...] | None = None

    @classmethod
    def of_dataarray(cls, X: Any) -> Labels:
        return cls(
            tuple(str(dim) for dim in X.dims),
            tuple(_plain(X[dim].values) if dim in X.coords else None for dim in X.dims),
        )

    def name_mode(self, mode: int) -> str:
        """Return ``"mode 1"`` or ``"mode 1 (emission)"``, for a message."""
        return f"mode {mode}" + (f" ({self.mode_names[mode]})" if self.mode_names else "")

    def name_levels(self, mode: int, levels: Iterable[int]) -> str:
        """Return the levels' numbers with their labels, for a message."""
        labels = self.levels[mode] if self.levels else None
        return list_briefly(i if labels is None else f"{i} ({labels[i]})" for i in levels)

    def check_same(self, other: Labels, first_mode: int = 1) -> None:
        """Refuse ``other`` if it is labelled differently, from ``first_mode`` on."""
        if not (self.mode_names and other.mode_names and self.levels and other.levels):
            return
        if self.mode_names[1:] != other.mode_names[1:]:
            raise ValueError(
                f"X has the modes {other.mode_names}, but the fit had {self.mode_names}. "
                "Transpose or rename X to match."
            )
        for mode in range(first_mode, len(self.levels)):
            ours, theirs = self.levels[mode], other.levels[mode]
            if ours is None or theirs is None:
                continue
            differs = _differ(ours, theirs)
            if differs.any():
                level = int(differs.argmax())
                raise ValueError(
                    f"X has other coordinates in {self.name_mode(mode)} than the fit had: level "
                    f"{level} is {theirs[level]}, not {ours[level]}. Select or interpolate X onto "
                    f"labels_[{mode}]."
                )


def _plain(labels: Array) -> Array:
    """Copy labels into an array that needs no other package to unpickle."""
    labels = np.array(labels)
    builtin = (str, int, float, tuple, type(None))
    if labels.dtype == object and not all(isinstance(label, builtin) for label in labels):
        return labels.astype(str)
    return labels


def _differ(ours: Array, theirs: Array) -> Array:
    if ours.dtype.kind in "fiu" and theirs.dtype.kind in "fiu":
        if "f" not in (ours.dtype.kind, theirs.dtype.kind):
            return ours != theirs
        # A wavelength that went through float32 is still the same wavelength.
        step = np.abs(np.diff(ours.astype(float))).min(initial=np.inf)
        tolerance = np.fmin(1e-6 * np.abs(ours), 0.1 * step)
        return (np.abs(ours - theirs) > tolerance) | (np.isnan(ours) != np.isnan(theirs))
    if ours.dtype.kind == theirs.dtype.kind and ours.dtype.kind in "Mm":  # in any two resolutions
        return (ours != theirs) & ~(np.isnat(ours) & np.isnat(theirs))
    # A missing label is NaN, which is unequal even to itself.
    pairs = zip(ours.tolist(), theirs.tolist(), strict=True)
    return np.array([a != b and (a == a or b == b) for a, b in pairs])
