"""The dashboard, in a real browser."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import cli
import numpy as np
import processes
import pytest
import tick_feeds
from brokers import (
    PATIENCE,
    Process,
    as_messages,
    free_port,
    get,
    has_read,
    program,
    service,
    skip_time,
    until,
    watcher,
)
from hostile import HOSTILE, hostile_devices
from prometheus_client.parser import text_string_to_metric_families

from streamdi.service.demo import STEP_SECONDS
from streamdi.views import serving


@asynccontextmanager
async def page_at(port):
    api = pytest.importorskip("playwright.async_api")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    async with api.async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"), args=quiet)
        page, requests, errors = await browser.new_page(), [], []
        page.set_default_timeout(1_000 * PATIENCE)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        await page.goto(f"http://127.0.0.1:{port}/")
        yield page
        assert not errors
        assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)
        await browser.close()


def samples_of(metrics):
    families = text_string_to_metric_families(metrics)
    return [sample for family in families for sample in family.samples]


async def test_the_page_and_the_metrics_of_ticks(mosquitto):
    ticks = tick_feeds.interleaved(tick_feeds.two_prices(1, 3, (2_000, 2_000), 1_000))
    port, messages = free_port(), as_messages(zip(*(a.tolist() for a in ticks), strict=True))
    async with (
        service(f"{mosquitto.url}/plant/#") as running,
        serving(running, str(port)),
        page_at(port) as page,
    ):
        await mosquitto.send(messages)
        await has_read(running, len(messages))
        await page.locator("#sentence", has_text="x leads y by").wait_for()
        await page.get_by_text(re.compile(r"delay \(2\.?\d*\ss to [34]\.?\d*\ss\)")).wait_for()
        metrics = samples_of((await asyncio.to_thread(get, port, "metrics"))[1])
        found = {s.name: s.value for s in metrics if s.labels.get("source") == "x"}
        assert found["streamdi_delay_seconds"] == pytest.approx(3, rel=0.2)
        assert found["streamdi_bits_per_second"] > 0


async def test_the_page_and_the_metrics_of_a_hostile_key(mosquitto, monkeypatch):
    port, messages = free_port(), hostile_devices()

    async def ask(path, **headers):
        return await asyncio.to_thread(get, port, path, **headers)

    async with (
        service(f"{mosquitto.url}/plant/#", key="field:id", stale_after="1h") as running,
        serving(running, str(port)),
        page_at(port) as page,
    ):
        await mosquitto.send(messages[:1_000])
        await page.locator("#confidence", has_text="firm").wait_for()
        await page.get_by_text(re.compile(r"gain \(0\.9\d* to 1(\.0\d*)?\)")).wait_for()
        gain = await page.locator("#x_to_y dd").nth(2).text_content()
        assert float(gain) == pytest.approx(1, abs=0.15)

        await mosquitto.send(messages[1_000:])
        await has_read(running, len(messages))
        await until(lambda: not running.fleet.tracked[0].has_news)
        assert (await ask("healthz"))[0] == 200
        bits = [s for s in samples_of((await ask("metrics"))[1]) if s.name == "streamdi_bits"]
        (report,) = json.loads((await ask("report"))[1])["monitors"]
        assert [s.labels["key"] for s in bits] == [HOSTILE] * 2
        assert bits[0].value == report["x_to_y"]["bits"]

        await page.get_by_text(re.compile("x dr(ives|ove) y with a delay of 2s")).wait_for()
        await page.locator("#events .drift").wait_for()
        assert HOSTILE in await page.locator("#events .drift").text_content()
        assert await page.evaluate("[window.hacked, document.images.length]") == [None, 0]

        skip_time(monkeypatch, 3_601)
        await page.get_by_text("The signals are silent").wait_for()
        assert (await ask("healthz"))[0] == 503
        names = {s.name: s.value for s in samples_of((await ask("metrics"))[1])}
        assert names["streamdi_stale"] == 1
        assert "streamdi_bits" not in names
        assert (await ask("report", Host="elsewhere.example"))[0] == 403


async def test_a_live_graph_on_the_page(mosquitto, tmp_path, rng):
    rows, edges = processes.network(rng, 2_000, signals=4)
    names, port = ["<b>a</b>", "b", "c", "d"], free_port()
    flags = [word for name in names for word in ("--signal", f":{name}")]
    with watcher(tmp_path, f"{mosquitto.url}/plant", *flags, "--listen", port) as running:
        await running.says("connected")
        await mosquitto.send(
            ("plant", json.dumps({"time": i, **dict(zip(names, row, strict=True))}))
            for i, row in enumerate(rows.tolist())
        )
        await until(lambda: running.latest("graph").get("samples", 0) > len(rows) - 10)
        async with page_at(port) as page:
            await page.get_by_text(f"{len(edges)} direct links among 4 signals").wait_for()
            assert await page.locator("#graph polygon").count() == len(edges)
            assert "<b>a</b>" in await page.locator("#graph").text_content()


async def test_the_watched_pairs_make_one_picture(mosquitto, tmp_path, rng):
    pump, noise, more = rng.normal(size=(3, 400))
    flow = 2 * np.roll(pump, 1) + noise / 10
    rows = np.column_stack([pump, flow, np.roll(flow, 3) + more / 10]).tolist()
    pairs, port = [{"x": ":pump", "y": ":flow"}, {"x": ":level", "y": ":flow"}], free_port()
    async with (
        service(f"{mosquitto.url}/plant", x=None, y=None, watch=pairs, stale_after="1h") as running,
        serving(running, str(port)),
        page_at(port) as page,
    ):
        await mosquitto.send(
            ("plant", json.dumps({"time": i, "pump": p, "flow": f, "level": v}))
            for i, (p, f, v) in enumerate(rows)
        )
        await has_read(running, len(rows))
        await page.get_by_text(str(len(rows)), exact=True).wait_for()
        for label in "gain 2", "3s":
            await page.locator("#graph").get_by_text(label, exact=True).wait_for()
        places = await page.evaluate(
            "Object.fromEntries([...graph.querySelectorAll('text')]"
            ".map((text) => [text.textContent, text.getBBox().x]))"
        )
        assert places["pump"] < places["1s"] < places["flow"] < places["3s"] < places["level"]


async def test_the_demo_finds_the_link_then_its_reversal_within_half_a_minute(tmp_path):
    port = free_port()
    with Process(tmp_path, cli.command("demo", "--listen", port)) as demo:
        await until(lambda: demo.latest("verdict").get("verdict") == "y_causes_x")
        await until(lambda: demo.latest()["y_to_x"]["delay"] == 5)
        assert "<html" in get(port, "")[1]
        await demo.stop()
    assert demo.latest("verdict")["sample"] * STEP_SECONDS < 30
    gains = [r["x_to_y"]["gain"] for r in demo.records if r.get("x_to_y", {}).get("delay") == 3]
    assert pytest.approx(0.94 * 0.2 / 8, rel=0.15) in gains
    events = [
        (r.get("direction"), r.get("change", r.get("verdict")))
        for r in demo.records
        if r["type"] != "report"
    ]
    assert events[0] == (None, "x_causes_y")
    assert events[-1] == (None, "y_causes_x")
    assert "Traceback" not in demo.log
    assert "malformed" not in demo.log
    assert {("x_to_y", "vanished"), ("y_to_x", "appeared")} <= set(events)
