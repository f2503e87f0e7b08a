"""What the river estimators share: picking features, and naming them in saved state."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np


def numeric_features(x: Mapping[Any, Any], most: int) -> list[Hashable]:
    """The first numeric or boolean features by name, so that a row's key order does not matter."""
    usable = (name for name, value in x.items() if isinstance(value, numbers.Real | np.bool_))
    return sorted(usable, key=str)[:most]


def hashable(saved: Any) -> Any:
    """A key as it was before saving turned its tuples into lists."""
    return tuple(map(hashable, saved)) if isinstance(saved, list | tuple) else saved
