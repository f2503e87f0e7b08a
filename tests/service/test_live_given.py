"""A live pair that allows for other signals, each on a topic and a clock of its own."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import cli
import numpy as np
import pytest
import stored
from brokers import START, as_json, has_read, service, undisturbed, watcher
from quixstreams import MessageContext
from quixstreams.context import set_message_context

from streamdi import StateError
from streamdi.connectors import Message, MonitorStep
from streamdi.service.fleet import Fleet
from streamdi.service.watches import Watch, settings_from

HEAT = "roof/sun:heat"


def driven(steps=900):
    """(signal, value, time). The heat drives x after 1 s and y after 3, so x seems to drive y."""
    heat, *noise = np.random.default_rng(1).normal(size=(3, steps))
    x, y = (np.roll(heat, lag) + 0.3 * e for lag, e in zip((1, 3), noise, strict=True))
    return [
        (signal, round(float(values[t]), 3), float(START + t))
        for t in range(steps)
        for signal, values in ((HEAT, heat), ("x", x), ("y", y))
    ]


def sent(readings, clock=float):
    """`clock` gives the time on the heat's messages."""
    for signal, value, time in readings:
        if signal == HEAT:
            yield Message("roof/sun", json.dumps({"heat": value, "ts": clock(time)}), time)
        else:
            yield Message(f"hall/{signal}", json.dumps({signal: value, "time": time}), time)


def fleet_after(messages, **watch):
    settings = settings_from({"url": "", "x": "x", "y": "y", **watch})
    fleet = Fleet(settings.watch, Watch.new_reader, now=0)
    for message in messages:
        fleet.take([message], message.time - START)
    return fleet


def report_on(messages, **watch):
    return fleet_after(messages, **watch).tracked[0].report(900, final=True)


def test_a_common_driver_gives_a_link_unless_it_is_given():
    assert report_on(sent(driven()))["verdict"] == "x_causes_y"
    report = report_on(sent(driven()), given=[HEAT])
    assert (report["verdict"], report["status"], report["samples"]) == ("none", "live", 900)
    assert HEAT in report["sentence"]
    assert list(report["clock_offsets"]) == [HEAT, "x", "y"]


def test_a_given_signals_wrong_clock_is_doubted_and_can_be_put_right():
    def fast(time):
        return time + 5

    def berlin(time):
        return datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).isoformat()[:19]

    report = report_on(sent(driven(), fast), given=[HEAT])
    assert (report["verdict"], report["confidence"]) == ("x_causes_y", "tentative")
    assert f"The clock of {HEAT} is 5s ahead" in report["clock_notes"][0]
    assert "a link that a given signal would explain" in report["clock_notes"][0]
    assert report_on(sent(driven(), berlin), given=[HEAT])["status"] == "mistimed"
    right = report_on(sent(driven()), given=[HEAT])
    assert report_on(sent(driven(), fast), given=[HEAT], offset={HEAT: "5s"}) == right
    assert report_on(sent(driven(), berlin), given=[HEAT], zone={HEAT: "Europe/Berlin"}) == right


def test_a_given_signal_that_is_absent_is_named_and_one_that_stops_is_stale():
    fleet = fleet_after(sent(driven(300)), given=[HEAT, "wind"])
    assert "Nothing has matched 'wind' yet" in fleet.mismatch()
    readings = [r for r in driven() if r[0] != HEAT or r[2] < START + 800]
    assert report_on(sent(readings), given=[HEAT])["status"] == "stale"


async def test_on_a_broker_its_topic_is_subscribed_to_and_the_checkpoint_holds_it(
    mosquitto, tmp_path
):
    url, state, readings = f"{mosquitto.url}/hall/#", tmp_path / "state", driven()
    for part in readings[:1_000], readings[1_000:]:
        async with service(url, state, given=[HEAT]) as running:
            await mosquitto.send((message.topic, message.payload) for message in sent(part))
            await has_read(running, len(part))
    assert running.heard[-1].items() >= as_json(undisturbed(readings, given=[HEAT])).items()
    with pytest.raises(StateError, match=rf"other settings \(given=\['{HEAT}'\]\)"):
        async with service(url, state):
            pass


def test_a_worker_takes_it_over_too():
    store, records, readings = stored.Store(), [], driven()
    for offset, message in enumerate(sent(readings)):
        if offset % 1_000 == 0:
            step = MonitorStep(x="x", y="y", given=["heat"], readings_per_report=len(readings))
        set_message_context(MessageContext("plant", 0, offset, 0))
        records += step(message.payload, b"hall", round(1_000 * message.time), None, store)
    renamed = [(signal.replace(HEAT, "heat"), *rest) for signal, *rest in readings]
    expected = undisturbed(renamed, flush=False, given=["heat"]).report().to_dict()
    assert records[-1].items() >= expected.items()
    assert records[-1]["verdict"] == "none"


async def test_the_flag_on_a_file_whose_driver_is_called_x(tmp_path):
    rows = np.reshape([value for _, value, _ in driven()], (-1, 3))
    np.savetxt(tmp_path / "hall.csv", rows, delimiter=",", header="x,a,b", comments="")
    with watcher(tmp_path, "hall.csv", "--x", "a", "--y", "b", "--given", "x") as running:
        assert await running.ended() == 0
    assert [running.latest()[key] for key in ("verdict", "given")] == ["none", [":x"]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--x a --y b --given a", "'a' is one of the pair"),
        ("--x a --y b --given c --given c", "a name of its own"),
        ("--signal a --signal b --given c", "given is for a pair"),
        ("--x a --y b " + " ".join(f"--given z{n}" for n in range(9)), "number of given signals"),
    ],
)
def test_bad_givens_are_refused(flags, message):
    assert message in cli.refusal("watch", "-", *flags.split())
