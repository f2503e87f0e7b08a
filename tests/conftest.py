import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20131001)


@pytest.fixture(scope="session")
def data():
    """Other people's real files, which the repository does not carry."""
    folder = os.environ.get("STREAMDI_DATA")
    if not folder:
        pytest.skip("STREAMDI_DATA does not name the folder of real data")
    return Path(folder)
