"""The text, the plots, the terminal and the metrics, as a user sees them."""

import asyncio
import csv
import os
import pty
import re
from contextlib import suppress

import cli
import numpy as np
import pytest
from brokers import until, watcher
from hostile import hostile_devices
from rich.console import Console

from streamdi.service.service import Service
from streamdi.service.watches import settings_from
from streamdi.views.metrics import ServiceCollector
from streamdi.views.terminal import view
from streamdi.views.text import event_text, event_texts, gain_text


def heater(folder, rng, later_gain=2.5, later_delay=3, cycle=0):
    """Flags for a file in which heat follows power by 3 s with a gain of 2.5, until halfway."""
    power, noise = rng.normal(size=(2, 2_000))
    seconds = np.arange(2_000)
    heat = np.where(
        seconds < 1_000, 2.5 * np.roll(power, 3), later_gain * np.roll(power, later_delay)
    )
    heat += 0.3 * noise + cycle * np.sin(2 * np.pi * seconds / 50)
    path, rows = folder / "heater.csv", np.column_stack([seconds, power, heat])
    np.savetxt(path, rows, "%g", ",", header="time,power,heat", comments="")
    return path, "--x", "power", "--y", "heat"


def test_the_text_the_estimates_and_the_plot_of_a_forecast(tmp_path, rng):
    estimates, plot = tmp_path / "estimates.csv", tmp_path / "plot.svg"
    flags = *heater(tmp_path, rng), "--estimates", estimates, "--max-delay", 40
    text = cli.run("analyze", *flags, "--plot", plot).out
    gain, low, high = map(float, re.search(r"samples\) +(\S+) \((\S+) to (\S+)\)\n", text).groups())
    assert 2.4 < low < gain < high < 2.6
    assert "\nConfidence: firm.\n" in text
    assert "\nForecast: power and heat.\nSkipped" in text
    *_, last = csv.reader(estimates.read_text().splitlines())
    assert estimates.read_text().splitlines()[0].endswith(",confidence,delay_seconds,delay,gain")
    assert (last[2], last[8]) == ("x_causes_y", "firm")
    assert "Response of heat to a rise of 1 in power" in plot.read_text()
    assert f"gain {gain:g} ({low:g} to {high:g})" in plot.read_text()


def test_the_text_names_a_cycle_that_was_allowed_for(tmp_path, rng):
    text = cli.run("analyze", *heater(tmp_path, rng, cycle=20)).out
    period = re.search(r"Cycles allowed for: \S+ \((\S+) samples\)", text)[1]
    assert float(period) == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize(
    ("gain", "delay", "words"),
    [
        (1.2, 3, r"weakened .*\(gain from 2\.5 to 1\.[123];"),
        (2.5, 5, r"changed form .*delay from 3s to 5s;"),
        (0, 3, r"vanished .*\(the response has stopped;"),
        (-2.5, 3, r"changed form .*\(the sign has flipped; gain from 2\.5 to -2\.[456];"),
    ],
)
def test_a_drift_says_what_changed(tmp_path, rng, gain, delay, words):
    flags = heater(tmp_path, rng, gain, delay)
    assert re.search(f"Drift: power -> heat {words}", cli.run("analyze", *flags).out)
    report = cli.result("analyze", *flags) | {"name": "heater", "key": None}
    (text,) = event_texts([report | report["drifts"][0] | {"type": "drift"}], [report])
    assert re.search(f"Drift: power -> heat {words}", text)


def test_a_tentative_verdict_leads_and_a_narrow_interval_keeps_its_ends_apart():
    event = {"type": "verdict", "key": None, "time": None, "sample": 9, "x": "a", "y": "b"}
    event["verdict"] = "y_causes_x"
    assert event_text(event | {"confidence": "tentative"}) == "sample 9  Verdict: b leads a"
    assert event_text(event | {"confidence": "firm"}) == "sample 9  Verdict: b drives a"
    firmed = event | {"confidence": "firm", "previous": event["verdict"]}
    assert event_text(firmed) == "sample 9  Verdict: b drives a (now firm)"
    assert gain_text(1234.4, (1233.2, 1234.9)) == "1,234 (1,233 to 1,235)"


async def test_gain_and_confidence_in_the_metrics_and_the_terminal(tmp_path, rng):
    settings = settings_from({"url": str(heater(tmp_path, rng)[0]), "x": "power", "y": "heat"})
    service = Service(settings, None)
    await service.run(asyncio.Event())
    (link,) = (record["x_to_y"] for record in service.latest())
    assert link["gain"] == pytest.approx(2.5, abs=0.05)
    values = {
        sample.name: sample.value
        for family in ServiceCollector(service).collect()
        for sample in family.samples
    }
    assert (values["streamdi_gain"], values["streamdi_tentative"]) == (link["gain"], 0)
    assert (values["streamdi_gain_low"], values["streamdi_gain_high"]) == tuple(
        link["gain_interval"]
    )
    console, gain = Console(width=300, record=True), gain_text(link["gain"], link["gain_interval"])
    console.print(view(service, None))
    screen = console.export_text()
    assert f"gain {gain}" in screen
    assert "(firm)" in screen


async def test_the_terminal_view_of_a_hostile_key(mosquitto, tmp_path):
    (screen, terminal), shown = pty.openpty(), bytearray()
    os.set_blocking(screen, False)

    def screen_has(text):
        with suppress(OSError):
            shown.extend(os.read(screen, 1 << 16))
        return text in shown

    environment = os.environ | {"TERM": "xterm", "COLUMNS": "300", "TTY_INTERACTIVE": "1"}
    flags = "--x", "x", "--y", "y", "--key", "field:id"
    with watcher(tmp_path, f"{mosquitto.url}/plant/#", *flags, stdout=terminal, env=environment):
        await until(lambda: screen_has(b"WAITING"))
        sending = asyncio.create_task(mosquitto.send(hostile_devices()))
        await until(lambda: screen_has(b"Drift: x -> y vanished"))
        await sending
    os.close(screen)
    os.close(terminal)
    assert b'"}\\n\\x1b[2J[bold]' in shown
    assert b"\x1b[2J" not in shown
