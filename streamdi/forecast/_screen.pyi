import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats

def binned_nats(bins: NDArray[np.uint8], series: Floats, last: int) -> Floats: ...
