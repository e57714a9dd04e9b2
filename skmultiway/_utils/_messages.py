"""Pieces of warnings, error messages and printed results."""

from collections.abc import Iterable, Sequence

# The remedy wherever a matrix may be flattened samples. The wrong order would scramble them all.
FLATTENED_SAMPLES = (
    "If each row is a sample that was flattened row by row (C order, as in NumPy), pass "
    "sample_shape=(J, K); if column by column (as in MATLAB and R), pass "
    "X.reshape(len(X), J, K, order='F')."
)


def list_briefly(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those past the first few."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def name_component(component: int) -> str:
    """Return ``"C1"`` for column 0, as the literature numbers components."""
    return f"C{component + 1}"


def names_in_figures(components: Iterable[int], modes: Sequence[str] = ()) -> str:
    """Return the sentence that closes a message in which components are counted from 0.

    ``modes`` names the mode of each, for a model whose modes have components of their own.
    """
    names = list(map(name_component, components))
    if modes:
        names = [f"{name} of {mode}" for name, mode in zip(names, modes, strict=True)]
    which = "these components" if len(names) > 1 else "this component"
    return f"Figures count from 1, and call {which} {list_briefly(names)}."


def format_bytes(size: float) -> str:
    """Write a size in decimal units, such as ``"2.5 GB"``."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def format_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return one line for each row, with the columns lined up on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]
