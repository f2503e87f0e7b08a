import logging
import os
from pathlib import Path

import brokers
import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that runs in this process takes the log over, and `caplog` would then be empty."""
    log = logging.getLogger("streamdi")
    before = log.handlers[:], log.propagate, log.level
    yield
    log.handlers, log.propagate = before[:2]
    log.setLevel(before[2])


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


@pytest.fixture
def mosquitto(tmp_path):
    with brokers.Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def kafka(tmp_path):
    with brokers.Noida(tmp_path) as broker:
        broker.create("plant", 2)
        yield broker


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("STREAMDI_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, but all must run: {report.longrepr}"
    return report
