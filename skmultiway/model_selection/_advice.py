"""What a comparison of ranks says about its recommendation, where the table casts doubt on it."""

from typing import Any

import numpy as np

_SPLITTERS = ("LeaveLevelsOut", "CaseDeletion", "SingleFit")
_LEAST_GAP = 0.1  # between two scores; below it, their ratio is noise
_LOW_CORE, _HIGH_CORE = 50, 80


def advise(table: dict[str, Any], best: int, cv: str) -> list[str]:
    advice = [_on_splitter(table, best, cv), _on_core(table, best) or _on_range(table, best)]
    return [text for text in advice if text]


def _on_splitter(table: dict[str, Any], best: int, cv: str) -> str:
    score, loo = table["cv_score"][best], np.fmax.reduce(table.get("loo_score", [np.nan]))
    if not (loo > _LEAST_GAP and score < min(loo / 2, loo - _LEAST_GAP)):
        return ""
    others = " or ".join(f"cv={name}()" for name in _SPLITTERS if not cv.startswith(name))
    return (
        f"Little is predictable under this splitter: that size scores {score:.3g}, while the best "
        f"LOO score is {loo:.3g}, so it may be too small. Try {others}."
    )


def _on_core(table: dict[str, Any], best: int) -> str:
    core, sizes = table.get("core_consistency"), table["n_components"]
    if core is None or not core[best] < _LOW_CORE:
        return ""
    sound = [
        row for row, size in enumerate(sizes) if size < sizes[best] and core[row] >= _HIGH_CORE
    ]
    if not sound:
        return ""
    row = max(sound, key=sizes.__getitem__)
    trivial = ", as one component always does" if sizes[row] == 1 else ""
    return (
        f"Its core consistency is only {core[best]:.1f}, while size {sizes[row]} has "
        f"{core[row]:.1f}{trivial}. The added components predict, but may not be real: compare "
        "the loadings of both sizes before you interpret them."
    )


def _on_range(table: dict[str, Any], best: int) -> str:
    counts = table["n_parameters"]
    if len(counts) > 1 and (counts <= counts[best]).all():
        return "It is the largest candidate, so try larger ones too."
    return ""
