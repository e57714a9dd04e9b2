"""The result of ``compare_ranks``, and how it prints."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, format_table, import_extra, public
from skmultiway.model_selection._advice import advise

# The heading and the format of each column that is printed.
_COLUMNS = {
    "n_components": ("size", ""),
    "n_parameters": ("params", ".0f"),
    "explained_variance": ("explained", ".5f"),
    "cv_score": ("CV score", ".5f"),
    "cv_standard_error": ("SE", ".5f"),
    "press": ("PRESS", ".4g"),
    "w": ("W", ".2f"),
    "loo_score": ("LOO score", ".5f"),
    "core_consistency": ("core %", ".1f"),
    "worst_triple_cosine": ("cosine", ".2f"),
    "starts_agreed": ("starts", ".0f"),
    "on_hull": ("hull", ""),
    "scree_ratio": ("scree", ".1f"),
}
_WIDEST_NUMBER = 9
_LINE = 100


@public("skmultiway.model_selection")
@dataclass(frozen=True, eq=False, repr=False)
class RankComparison:
    """The result of :func:`compare_ranks`, which describes the columns.

    Attributes
    ----------
    table : dict of str to ndarray or list
        The columns, with one row per candidate, in the order given.
    best_index : int
        The row of the recommended size.
    models : list
        Each candidate fitted to all of ``X``; ``None`` where that failed.
    split_scores : ndarray of shape (n_candidates, n_splits)
        The scores that ``cv_score`` is the mean of.
    messages : list of tuple of str
        For each candidate, in full: its errors, the warnings of its fit to all of ``X``, and why a
        diagnostic is missing.
    cv : str
        The splitter.

    Examples
    --------
    >>> from skmultiway import Tucker3
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.model_selection import compare_ranks
    >>> X, _ = make_tucker(n_components=2)
    >>> result = compare_ranks(Tucker3(), X, [1, 2])
    >>> result.best_model.core_.shape, result.table["n_parameters"].tolist()
    ((2, 2, 2), [43.0, 86.0])
    """

    table: dict[str, Any]
    best_index: int
    models: list[Any]
    split_scores: Array
    messages: list[tuple[str, ...]]
    cv: str

    @property
    def best_n_components(self) -> Any:
        """The recommended size."""
        return self.table["n_components"][self.best_index]

    @property
    def best_model(self) -> Any:
        """The model of that size, fitted to all of ``X``."""
        return self.models[self.best_index]

    def to_frame(self) -> Any:
        """Return ``table`` as a pandas ``DataFrame``."""
        return import_extra("pandas", "to_frame").DataFrame(self.table)

    def __repr__(self) -> str:
        lines = [
            ("* " if i == self.best_index else "  ") + line
            for i, line in enumerate(format_table(self._cells()), start=-1)
        ]
        shared, own = self._notes()
        notes = (
            f"Size {s}: {n}" for s, n in zip(self.table["n_components"], own, strict=True) if n
        )
        below = [*self._summary(), *shared, *notes]
        wrapped = (textwrap.fill(text, _LINE, subsequent_indent="  ") for text in below)
        return "\n".join([*lines, "", *wrapped])

    def _repr_html_(self) -> str:
        head, *rows = self._cells()
        shared, own = self._notes()
        lines = ["<table>", f"<thead><tr>{_tags('th', [*head, 'note'])}</tr></thead>", "<tbody>"]
        for i, row in enumerate(rows):
            style = ' style="font-weight: bold"' if i == self.best_index else ""
            title = html.escape("\n".join(self.messages[i]))
            cells = _tags("td", [*row, own[i]])
            lines.append(f'<tr{style} title="{title}">{cells}</tr>')
        return "\n".join([*lines, "</tbody>", "</table>", _tags("p", self._summary() + shared)])

    def _notes(self) -> tuple[list[str], list[str]]:
        """Return a line for the notes that all fitted sizes share, if any, and each row's rest."""
        own = list(self.table["note"])
        parts = {i: own[i].split("; ") for i, model in enumerate(self.models) if model is not None}
        first, *others = parts.values()
        shared = [note for note in first if note and all(note in other for other in others)]
        if not (shared and others):
            return [], own
        for row, notes in parts.items():
            own[row] = "; ".join(note for note in notes if note not in shared)
        which = "All sizes" if len(parts) == len(own) else "All fitted sizes"
        return [f"{which}: {'; '.join(shared)}"], own

    def _cells(self) -> list[list[str]]:
        """Return the headings, and the text of each row."""
        columns = {
            name: [heading, *(_text(value, spec) for value in self.table[name])]
            for name, (heading, spec) in _COLUMNS.items()
            if name in self.table
        }
        for row, n_starts in enumerate(self.table.get("n_starts", ()), start=1):
            columns["starts_agreed"][row] += "" if np.isnan(n_starts) else f"/{n_starts:.0f}"
        return [list(row) for row in zip(*columns.values(), strict=True)]

    def _summary(self) -> list[str]:
        verdict = (
            f"Recommended: n_components={self.best_n_components}, the smallest within one standard "
            f"error of the best score under {self.cv}."
        )
        return [
            verdict,
            *advise(self.table, self.best_index, self.cv),
            *self.messages[self.best_index],
        ]


def _text(value: Any, spec: str) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if not spec:
        return str(value)
    if np.isnan(value):
        return "-"
    text = format(value, spec)
    return text if len(text) <= _WIDEST_NUMBER else format(value, ".1e")


def _tags(tag: str, texts: list[str]) -> str:
    # A notebook would typeset what stands between two dollar signs.
    escaped = (html.escape(text).replace("$", "<span>$</span>") for text in texts)
    return "".join(f"<{tag}>{text}</{tag}>" for text in escaped)
