"""The paper's running means, over a model's predictions."""

from streamdi.measures.base import PairStatistic
from streamdi.measures.directed_information import DirectedInformation
from streamdi.measures.entropy_rate import EntropyRate
from streamdi.measures.models import MODELS, TREE_RECIPES, Model, TreeRecipe
from streamdi.measures.pair_rates import PairRates
from streamdi.measures.results import Entropy, Estimate, Memory, Trace
from streamdi.measures.transfer_entropy import TransferEntropy

__all__ = [
    "MODELS",
    "TREE_RECIPES",
    "DirectedInformation",
    "Entropy",
    "EntropyRate",
    "Estimate",
    "Memory",
    "Model",
    "PairRates",
    "PairStatistic",
    "Trace",
    "TransferEntropy",
    "TreeRecipe",
]
