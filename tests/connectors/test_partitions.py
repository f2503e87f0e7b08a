"""Kafka's partitions as one stream, and what the broker loses of them."""

import math

import numpy as np
import pytest
from brokers import as_messages, flips, has_read, is_undisturbed, plant, service, until

from streamdi.connectors import KafkaSource
from streamdi.connectors.kafka import merge, source
from streamdi.connectors.kafka.merge import GRACE_SECONDS, PATIENCE_SECONDS, Merge
from streamdi.connectors.payloads import readings as reader

A, B = ("t", 0), ("t", 1)


def merging():
    both = Merge()
    both.expect([A, B], now=0)
    return both


def add(both, place, times, at_end, now=0):
    both.add(place, list(times), list(times), [100] * len(times), at_end, now)


def test_an_idle_partition_is_waited_for_a_moment_only():
    both = merging()
    add(both, A, [1, 3], at_end=True)
    add(both, B, [], at_end=True)
    assert both.release(0.1, drained=True) == []
    add(both, B, [2], at_end=True, now=0.2)
    assert both.release(GRACE_SECONDS, drained=True) == [1, 2, 3]


def test_a_partition_that_never_answers_is_given_up(caplog):
    both = merging()
    add(both, A, [1, 2], at_end=True)
    assert both.release(3, drained=True) == []
    assert both.release(PATIENCE_SECONDS + 1, drained=True) == [1, 2]
    assert "partition 1, does not answer" in caplog.text


@pytest.mark.parametrize("wild", [0, 1e12])
def test_wild_times_hold_up_no_other_record(wild):
    both, times, out = merging(), 1e9 + np.arange(400.0), []
    times[[96, 98, 100]] = wild
    for start in range(0, 400, 102):
        add(both, A, times[start : start + 102 : 2].tolist(), at_end=False)
        out += both.release(0, drained=False)
    for start in range(1, 400, 100):
        add(both, B, times[start : start + 100 : 2].tolist(), at_end=start > 300)
        out += both.release(0, drained=False)
    add(both, A, [], at_end=True)
    out += both.release(1, drained=True)
    assert [time for time in out if time != wild] == [t for t in times.tolist() if t != wild]


def test_what_waits_is_capped(monkeypatch):
    monkeypatch.setattr(merge, "MAX_HELD_BYTES", 50_000)
    both, out, most = merging(), [], -math.inf
    for start in range(0, 2_000, 100):
        add(both, A, range(start, start + both.admit(A, [100] * 100)), at_end=False)
        out += both.release(0, drained=False)
        most = max(most, both.held_bytes)
    assert both.crowded == {A}
    assert most <= 50_000
    assert both.admit(B, [10**6] * 2) == 1
    add(both, B, [999], at_end=False)
    assert (out, both.release(0, drained=False)) == ([], list(range(250)))
    assert A not in both.crowded


@pytest.mark.parametrize(("partitions", "settings"), [(4, {}), (2, {"lateness": "10s"})])
async def test_a_backlog_loses_nothing(kafka, monkeypatch, partitions, settings):
    monkeypatch.setattr(merge, "MAX_HELD_BYTES", 2 << 20)  # so that partitions are paused too
    readings = plant(10_000)
    kafka.delete("plant")
    kafka.create("plant", partitions)
    await kafka.send(as_messages(readings))
    async with service(f"{kafka.url}/plant", **settings) as running:
        await has_read(running, len(readings))
    assert running.heard[-1]["samples"] == 9_999
    assert is_undisturbed(running, readings, **settings)


async def test_an_empty_partition_holds_nothing_up(kafka, monkeypatch):
    monkeypatch.setattr(merge, "PATIENCE_SECONDS", math.inf)
    readings = plant(300)
    async with service(f"{kafka.url}/plant") as running:
        kafka.produce(
            {"topic": "plant", "partition": 0, "value": m} for _, m in as_messages(readings)
        )
        await has_read(running, len(readings))
    assert is_undisturbed(running, readings)


@pytest.fixture
def hasty(monkeypatch):
    """Where all the records are on one partition, the other need not be waited for."""
    monkeypatch.setattr(merge, "GRACE_SECONDS", 0.0)


@pytest.mark.usefixtures("hasty")
async def test_records_that_retention_took_are_an_event_and_a_gap(kafka, tmp_path):
    url, state = f"{kafka.url}/plant", tmp_path / "state"
    kafka.produce(flips(0, 300))
    async with service(url, state) as running:
        await has_read(running, 600)
    kafka.produce(flips(300, 800))
    kafka.drop_before("plant", 1_000)
    async with service(url, state) as running:
        await has_read(running, 600)
    (lost,) = running.heard.of("lost")
    assert (lost["messages"], running.health()["lost_messages"]) == (400, 400)
    assert running.heard[-1]["samples"] == pytest.approx(600, abs=3)


@pytest.mark.parametrize(("is_running", "size"), [(True, 100), (False, 100), (False, 500)])
@pytest.mark.usefixtures("hasty")
async def test_a_topic_made_anew_is_an_event_and_is_read_whole(kafka, tmp_path, is_running, size):
    def make_anew():
        kafka.delete("plant")
        kafka.create("plant", 2)
        kafka.produce(flips(400, 400 + size))

    url, state = f"{kafka.url}/plant", tmp_path / "state"
    kafka.produce(flips(0, 300))
    async with service(url, state) as running:
        await has_read(running, 600)
        if is_running:
            make_anew()
            await has_read(running, 600 + 2 * size)
    if not is_running:
        make_anew()
        async with service(url, state) as running:
            await has_read(running, 2 * size)
    assert ["made anew" in lost["cause"] for lost in running.heard.of("lost")] == [True]
    assert running.heard[-1]["samples"] == pytest.approx(300 + size, abs=3)


@pytest.mark.usefixtures("hasty")
async def test_resuming_at_the_very_first_record_that_is_left(kafka, tmp_path):
    url, state = f"{kafka.url}/plant", tmp_path / "state"
    kafka.produce(flips(0, 10))
    async with service(url, state) as running:
        await has_read(running, 20)
    kafka.produce(flips(10, 20))
    kafka.drop_before("plant", 20)
    async with service(f"{url}?auto.offset.reset=latest", state) as running:
        await has_read(running, 20)
    assert (running.fleet.messages, running.fleet.losses) == (20, 0)


async def test_a_record_that_waits_for_its_turn_is_parsed_once(kafka, monkeypatch):
    messages, parsed, decode = as_messages(plant(300)), [], reader.decode_payload
    monkeypatch.setattr(reader, "decode_payload", lambda *pair: parsed.append(1) or decode(*pair))
    await kafka.send(messages)
    async with service(f"{kafka.url}/plant") as running:
        await has_read(running, len(messages))
    assert (len(parsed), running.fleet._groups[0].read_ahead) == (len(messages), {})


def transactions(start, stop):
    """Of five seconds each, in turns on the two partitions. After each comes an aborted one."""
    for number, t in enumerate(range(start, stop, 5)):
        records = [record | {"partition": number % 2} for record in flips(t, t + 5)]
        yield from ((records, True), (records[:3], False))


async def test_transactions_cost_no_question_to_the_broker(kafka, monkeypatch):
    asked, bounds = [], KafkaSource._bounds
    monkeypatch.setattr(
        KafkaSource, "_bounds", lambda *a, cached=False: asked.append(cached) or bounds(*a, cached)
    )
    monkeypatch.setattr(source, "ASK_SECONDS", 0.05)
    kafka.transact(transactions(0, 100))
    async with service(f"{kafka.url}/plant") as running:
        await has_read(running, 200)
        await until(lambda: running.health()["backlog"] == 0 and not running.source.holding)
    assert set(asked) == {True}
    assert (running.received, running.fleet.losses, running.heard[-1]["samples"]) == (200, 0, 99)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(("dropped", "lost"), [(11, []), (14, [3])])
async def test_a_marker_that_retention_took_is_no_loss(kafka, tmp_path, dropped, lost):
    url, state = f"{kafka.url}/plant", tmp_path / "state"
    kafka.transact([(flips(0, 5), True)])
    async with service(url, state) as running:
        await until(lambda: any(row[-1] == 11 for row in running.source.position()))
    kafka.transact([(flips(5, 10), True)])
    kafka.drop_before("plant", dropped)
    async with service(url, state) as running:
        await has_read(running, 10 - sum(lost))
    assert [event["messages"] for event in running.heard.of("lost")] == lost
