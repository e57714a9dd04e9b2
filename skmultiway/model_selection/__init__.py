"""Choosing the number of components: splitters, scorers and rules for scikit-learn's searches."""

from skmultiway.model_selection._rules import one_standard_error

__all__ = ["one_standard_error"]
