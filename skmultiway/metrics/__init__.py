"""Measures of fitted PARAFAC models: agreement, core consistency and uniqueness."""

from skmultiway.metrics._core_consistency import core_consistency
from skmultiway.metrics._identifiability import Identifiability, identifiability
from skmultiway.metrics._match import ComponentMatch, factor_match_score, match_components

__all__ = [
    "ComponentMatch",
    "Identifiability",
    "core_consistency",
    "factor_match_score",
    "identifiability",
    "match_components",
]
