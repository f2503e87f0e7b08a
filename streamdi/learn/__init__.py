"""river estimators."""

from streamdi.learn.classifier import NextSymbolClassifier
from streamdi.learn.discretised import Discretised
from streamdi.learn.influence import Influence
from streamdi.learn.transformer import InfluenceFeatures

__all__ = ["Discretised", "Influence", "InfluenceFeatures", "NextSymbolClassifier"]
