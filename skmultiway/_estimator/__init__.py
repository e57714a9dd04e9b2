"""The bases of all estimators, from which they get their guards."""

from skmultiway._estimator.base import MultiwayEstimator
from skmultiway._estimator.factor_model import FactorModel
from skmultiway._estimator.transformer import MultiwayTransformer

__all__ = ["FactorModel", "MultiwayEstimator", "MultiwayTransformer"]
