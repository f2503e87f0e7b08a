"""Every example, and every piece of code in the docs and docstrings, runs."""

import asyncio
import doctest
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import cli
import numpy as np
import processes
import pytest
from brokers import START, Process, Tansu, as_messages, plant, until, watcher

import streamdi
from streamdi.connectors import PayloadReader
from streamdi.service.watches.settings import read_settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += sorted((ROOT / "docs" / "methods").glob("*.md"))


def blocks(language):
    # The Python on a page of the guide is one program, which test_guide.py runs.
    guide = [] if language == "python" else sorted((ROOT / "docs" / "guide").glob("*.md"))
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES + guide
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


def example(folder, name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *map(str, arguments)]
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(number) for number in re.findall(r"-?\d+\.\d+", done.stdout)], done.stdout


def test_the_papers_simulations(tmp_path):
    *_, estimate, truth = example(tmp_path, "paper_hidden_markov.py", 20_000)[0]
    assert estimate == pytest.approx(truth, abs=0.02)
    assert "the delay is 2" in example(tmp_path, "paper_delay.py", 20_000)[1]
    assert example(tmp_path, "paper_feedback.py", 20_000)[0] == pytest.approx(
        [0.358, 0.105] * 4, abs=0.03
    )
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_papers_markets(tmp_path, data):
    files = (data.resolve() / "markets" / name for name in ("HSI.csv", "DJI.csv"))
    assert example(tmp_path, "paper_markets.py", *files)[0][4:6] == [0.0240, 0.0606]


def test_resetting_on_drift_makes_a_better_model(tmp_path):
    without, with_resets = example(tmp_path, "river_reset.py")[0]
    assert without + 0.2 < with_resets > 0.88


def test_the_regressor_matches_hand_made_lags_and_resets(tmp_path):
    without, with_resets, ours, noise = example(tmp_path, "river_regression.py")[0]
    assert noise < ours < 1.1 * with_resets < without / 2


async def test_sensor_feed(mosquitto, tmp_path, rng):
    occupied = np.cumsum(processes.flips(rng, 1_000, 0.2)) % 2
    co2 = 600 + np.cumsum(20 * np.roll(occupied, 3) - 10 + 5 * rng.normal(size=1_000))
    messages = []
    for minute, (someone, level) in enumerate(zip(occupied.tolist(), co2.tolist(), strict=True)):
        time = str(np.datetime64(START + 60 * minute, "s"))
        messages += [
            ("office/motion", json.dumps({"occupancy": bool(someone), "time": time})),
            ("tele/office/SENSOR", json.dumps({"Time": time, "SCD30": {"CarbonDioxide": level}})),
        ]
    # The session exists before the program starts, so the broker keeps these messages for it.
    url = f"{mosquitto.url}/office/motion,tele/office/SENSOR?client_id=example"
    async with streamdi.connectors.MqttSource(url) as source:
        await until(lambda: source.connected)
    await mosquitto.send(messages)
    printed = (await asyncio.to_thread(example, tmp_path, "sensor_feed.py", url, len(messages)))[1]
    assert "occupancy drives CO2 with a delay of 3min" in printed


async def test_market_feed(kafka, tmp_path, rng):
    btc, sol, noise = 1e-4 * rng.normal(size=(3, 1_500))
    returns = {"BTCUSDT": btc, "ETHUSDT": np.roll(btc, 2) + noise / 2, "SOLUSDT": sol}
    kafka.create("trades")
    kafka.produce(
        {
            "topic": "trades",
            "value": json.dumps({"data": {"E": 1_000 * (START + i), "s": s, "p": f"{p:.6f}"}}),
        }
        for s, series in returns.items()
        for i, p in enumerate(100 * np.exp(series.cumsum()))
    )
    settings, environment = (
        ROOT / "examples" / "market_feed.toml",
        os.environ | {"BROKERS": kafka.host},
    )
    with watcher(tmp_path, settings, env=environment) as running:
        await until(
            lambda: (
                running.latest().get("name") == "BTC and SOL"
                and running.latest()["samples"] > 1_400
            )
        )
        await running.stop()
    assert [(r["verdict"], r["x_to_y"]["delay"]) for r in running.records[-2:]] == [
        ("x_causes_y", 2),
        ("none", None),
    ]


@pytest.mark.parametrize("name", [*streamdi.__all__, "simulate", "PayloadReader"])
def test_docstrings(name):
    owner = {"simulate": streamdi.simulate, "PayloadReader": PayloadReader}.get(name) or getattr(
        streamdi, name
    )
    examples = doctest.DocTestParser().get_doctest(owner.__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("code", blocks("python"))
async def test_python_in_the_docs(code, tmp_path):
    """A comment after a print is what it prints."""
    expected = re.findall(r"print\(.*\)  # (.*)", code)
    if "quixstreams" in code:
        with Tansu(tmp_path) as broker:
            broker.create("devices")
            broker.create("results")
            records = as_messages(plant(500))
            broker.produce({"topic": "devices", "key": "pump", "value": m} for _, m in records)
            with Process(
                tmp_path, [sys.executable, "-c", code.replace("localhost:9092", broker.host)]
            ):
                reader = broker.reader("results")
                records = await until(lambda: reader.consume(1, 0.05))
                reader.close()
        assert json.loads(records[0].value())["verdict"] == "x_causes_y"
        return
    command = [sys.executable, "-c", code]
    done = await asyncio.to_thread(
        subprocess.run, command, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == expected


@pytest.mark.parametrize("text", blocks("toml"))
def test_settings_in_the_docs(text, tmp_path):
    (tmp_path / "settings.toml").write_text(text)
    assert read_settings(tmp_path / "settings.toml").watch


@pytest.mark.parametrize("script", blocks("sh"))
def test_commands_in_the_docs_have_only_real_flags(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "streamdi" in words:
            name, *rest = words[words.index("streamdi") + 1 :]
            known = cli.run(name, "--help").out.split()
            assert known
            assert all(word in known for word in rest if word.startswith("--"))


def test_the_reference_lists_the_whole_public_surface():
    reference = (ROOT / "docs" / "reference.md").read_text()
    names = [*streamdi.__all__, *dir(streamdi.connectors), *streamdi.simulate.__all__]
    assert [name for name in names if f"`{name}" not in reference] == []


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_table_of_doubts_is_the_codes():
    script = runpy.run_path(str(ROOT / "docs" / "doubts.py"))
    assert script["drawn"] == script["page"].read_text()
    assert script["table"] in script["drawn"]
