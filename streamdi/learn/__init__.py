"""river estimators."""

from streamdi.learn.classifier import NextSymbolClassifier
from streamdi.learn.discretised import Discretised
from streamdi.learn.influence import Influence
from streamdi.learn.regressor import InfluenceLags, InfluenceRegressor
from streamdi.learn.transformer import InfluenceFeatures

__all__ = [
    "Discretised",
    "Influence",
    "InfluenceFeatures",
    "InfluenceLags",
    "InfluenceRegressor",
    "NextSymbolClassifier",
]
