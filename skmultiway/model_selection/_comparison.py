"""The result of ``compare_ranks``, and how it prints."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, format_table, import_extra, public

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
    "gain": ("gain", ".1f"),
    "elbow": ("elbow", ".1f"),
    "replication": ("halves", ".2f"),
    "core_consistency": ("core %", ".1f"),
    "overlap": ("overlap", ".3f"),
    "worst_triple_cosine": ("cosine", ".2f"),
    "starts_agreed": ("starts", ".0f"),
    "on_hull": ("hull", ""),
    "scree_ratio": ("scree", ".1f"),
    "support": ("support", ".2f"),
}
# Each rule's table is printed without what serves only the other.
_FOR_ONE_STANDARD_ERROR = ("cv_standard_error", "press", "w", "loo_score", "on_hull", "scree_ratio")
_FOR_SUPPORT = ("overlap",)
_MOST_REASONS = 12  # of more sizes, only the shortlisted ones have their reason printed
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
    def shortlist(self) -> list[Any]:
        """The recommended size and up to two that the evidence leaves open, in the order given.

        The rule of one standard error lists only its own choice.
        """
        listed = self.table.get("shortlisted")
        rows = [self.best_index] if listed is None else np.flatnonzero(listed)
        return [self.table["n_components"][row] for row in rows]

    @property
    def reasons(self) -> dict[Any, str]:
        """For each size, one sentence on its evidence; empty for the rule of one standard error."""
        return dict(zip(self.table["n_components"], self.table.get("reason", ()), strict=False))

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
        sizes = self.table["n_components"]
        notes = (f"Size {s}: {n}" for s, n in zip(sizes, own, strict=True) if n)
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
        """Return a line for the notes that all fitted sizes share, and each row's own text."""
        own = list(self.table["note"])
        parts = {i: own[i].split("; ") for i, model in enumerate(self.models) if model is not None}
        first, *others = parts.values()
        shared = [note for note in first if note and all(note in other for other in others)]
        shared = shared if others else []
        reasons = self.table.get("reason")
        for row, notes in parts.items():
            own[row] = "; ".join(note for note in notes if note not in shared)
            if reasons and (len(own) <= _MOST_REASONS or self.table["shortlisted"][row]):
                own[row] = reasons[row] + (f" Note: {own[row]}." if own[row] else "")
        which = "All sizes" if len(parts) == len(own) else "All fitted sizes"
        return [f"{which}: {'; '.join(shared)}"] if shared else [], own

    def _cells(self) -> list[list[str]]:
        """Return the headings, and the text of each row."""
        hidden = _FOR_ONE_STANDARD_ERROR if "support" in self.table else _FOR_SUPPORT
        columns = {
            name: [heading, *(_text(value, spec) for value in self.table[name])]
            for name, (heading, spec) in _COLUMNS.items()
            if name in self.table and name not in hidden
        }
        for row, n_starts in enumerate(self.table.get("n_starts", ()), start=1):
            columns["starts_agreed"][row] += "" if np.isnan(n_starts) else f"/{n_starts:.0f}"
        return [list(row) for row in zip(*columns.values(), strict=True)]

    def _summary(self) -> list[str]:
        verdict, best = f"Recommended: n_components={self.best_n_components}", self.best_index
        if "support" not in self.table:
            verdict += (
                f", the smallest within one standard error of the best score under {self.cv}."
            )
        elif not self.table["support"][best] > 0:
            verdict += ", but only as the smallest: no size gains more than noise would."
        elif len(self.shortlist) > 1:
            *others, last = map(str, self.shortlist)
            verdict += f". The evidence is split: compare the sizes {', '.join(others)} and {last}."
        else:
            verdict += "."
        counts = self.table["n_parameters"]
        if len(counts) > 1 and not (counts > counts[best]).any():
            verdict += " It is the largest candidate that was fitted, so try larger ones too."
        return [verdict, *self.messages[best]]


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
