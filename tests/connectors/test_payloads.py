import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdi.connectors import Message, PayloadReader

ARRIVED, T = 5.0, 1_700_000_000.0
ISO = "2023-11-14T22:13:20"
TELEGRAF = '{"tags": {"host": "%s"}, "fields": {"load": %d}, "timestamp": 1700000000}'
COINBASE = (
    f'{{"timestamp": "{ISO}.123456789Z", "events": [{{"tickers": ['
    '{"product_id": "ETH-USD", "price": "2000.1"}, '
    '{"product_id": "BTC-USD", "price": "36000.5"}]}]}'
)
INFLUX = (
    'cpu,host=a\\ b load=1i,note="x=1, y",up=t 1700000000000000000\n'
    "# a comment\ncpu,host=c load=2.5 1700000001000000000\n"
)
THINGS_STACK = (
    f'{{"received_at": "{ISO}.5Z", "uplink_message": '
    f'{{"decoded_payload": {{"a": 1}}, "received_at": "{ISO}.250000000Z"}}}}'
)
SENML = (
    '[{"bn": "dev:1:", "bt": 1.7e9, "bv": 20, "n": "temp", "v": 1}, '
    '{"n": "door", "t": -2, "vb": true}, {"n": "temp", "t": 1.5, "v": 2}]'
)


def read(selector, payload, topic="home/hall/temp", key=None, **options):
    reader = PayloadReader({"x": selector}, key=key, **options)
    readings = reader.read(Message(topic, payload.encode(), ARRIVED, "record-key"))
    return [(r.value, r.time, r.key) if key else (r.value, r.time) for r in readings]


@pytest.mark.parametrize(
    ("selector", "payload", "expected"),
    [
        ("home/hall/temp", "21.5", [("21.5", ARRIVED)]),
        ("temp", "unavailable", [("unavailable", ARRIVED)]),
        ("hall/temp:", " ON\n", [("ON", ARRIVED)]),
        ("home/+/temp", '"open"', [("open", ARRIVED)]),
        ("home/#", '{"value": 3, "ts": 1700000000}', [(3, T)]),
        ("home/hall/temp", "", []),
        ("emp", "21.5", []),
        ("home/attic/temp:a", '{"a": 1}', []),
        ("occupancy", '{"occupancy": true, "action": "single"}', [(True, ARRIVED)]),
        ("home/hall/temp:a", '{"a": null, "t": 21.5}', [(None, ARRIVED)]),
        ("AM2301.Humidity", f'{{"Time": "{ISO}", "AM2301": {{"Humidity": 40}}}}', [(40, T)]),
        ("fields.load", TELEGRAF % ("a", 1), [(1, T)]),
        (
            "load",
            f'{{"metrics": [{TELEGRAF % ("a", 1)}, {TELEGRAF % ("b", 2)}]}}',
            [(1, T), (2, T)],
        ),
        (
            "[tags.host=b].fields.load",
            f'{{"metrics": [{TELEGRAF % ("a", 1)}, {TELEGRAF % ("b", 2)}]}}',
            [(2, T)],
        ),
        ("load", INFLUX, [(1, T), (2.5, T + 1)]),
        ("[tags.host=a b].fields.note", INFLUX, [("x=1, y", T)]),
        ("up", INFLUX, [(True, T)]),
        (
            "p",
            '{"E": 1700000000000, "e": "t", "p": "1.5", "P": "9", "t": 3259048123}',
            [("1.5", T)],
        ),
        ("[s=BTCUSDT].p", '{"data": {"E": 1700000000000, "s": "BTCUSDT", "p": "2"}}', [("2", T)]),
        ("k.c", '{"E": 1700000000000, "k": {"t": 1699999980000, "c": "2"}}', [("2", T)]),
        (
            "[product_id=BTC-USD].price",
            f'{{"product_id": "ETH-USD", "price": "1", "time": "{ISO}Z"}}',
            [],
        ),
        ("events[].tickers[product_id=BTC-USD].price", COINBASE, [("36000.5", T + 0.123456)]),
        ("a[-1]", '{"a": [1, 2]}', [(2, ARRIVED)]),
        ("a", '\0\0\0\0\7{"a": 1}', [(1, ARRIVED)]),
        ("a", f'{{"a": 1, "last_seen": "{ISO}Z"}}', [(1, T)]),
        ("a", '{"a": 1, "last_seen": 1700000000000}', [(1, T)]),
        ("a", THINGS_STACK, [(1, T + 0.25)]),
        ("temp", SENML, [(21, T), (22, T + 1.5)]),
        ('["dev:1:door"]', SENML, [(True, T - 2)]),
        ("[n=temp].v", SENML, [(21, T), (22, T + 1.5)]),
        ("temp", '[{"n": "temp", "v": 1, "t": -3}, {"n": "temp", "v": 2}]', [(1, 2), (2, ARRIVED)]),
    ],
)
def test_shapes(selector, payload, expected):
    assert read(selector, payload) == expected


def test_time_by_choice():
    payload = '{"v": 1, "time": 1700000000, "at": {"day": "14/11/2023 22:13:21"}}'
    assert read("v", payload, time="arrival") == [(1, ARRIVED)]
    assert read("v", payload, time="at.day") == [(1, T + 1)]
    with pytest.raises(ValueError, match="no time field 'when'"):
        read("v", payload, time="when")
    with pytest.raises(ValueError, match="day or the month first"):
        read("v", '{"v": 1, "time": "03/04/2020"}')


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        (f'"{ISO}"', T - 3_600),
        ('"14/11/2023 10:13:20 PM"', T - 3_600),
        (f'"{ISO}Z"', T),
        (f'"{ISO}.0-01:00"', T + 3_600),
        ("1700000000", T),
        ('"1700000000"', T),
    ],
)
def test_a_zone_is_for_times_that_name_none(stamp, time):
    payload = f'{{"v": 1, "time": {stamp}}}'
    assert read("v", payload, zone={"x": "Europe/Berlin"}, offset={"x": "-2s"}) == [(1, time + 2)]


def test_an_hour_that_comes_twice_is_told_apart_by_arrival():
    reader, first = PayloadReader({"x": "v"}, zone={"x": "Europe/Berlin"}), 1_698_539_400
    for arrival in first, first + 3_600:
        (reading,) = reader.read(
            Message("", '{"v": 1, "time": "2023-10-29T02:30:00"}', arrival + 9)
        )
        assert reading.time == arrival


def test_a_framed_record_needs_its_registry():
    with pytest.raises(ValueError, match=r"give schema\.registry\.url"):
        read("v", "\0\0\0\0\7\2\4")


def test_keys():
    assert read("home/+/temp", "1", key="topic") == [("1", ARRIVED, "hall")]
    assert read("temp", "1", key="topic", topics=["home/#"]) == [("1", ARRIVED, "hall")]
    assert read("v", '{"v": 1}', "z2m/up/lamp", key="topic", topics=["z2m/#"]) == [
        (1, ARRIVED, "up/lamp")
    ]
    assert read("temp", "1", key="record") == [("1", ARRIVED, "record-key")]
    by_product = read("events[].tickers[].price", COINBASE, key="field:product_id")
    assert [(value, key) for value, _, key in by_product] == [
        ("2000.1", "ETH-USD"),
        ("36000.5", "BTC-USD"),
    ]
    with pytest.raises(ValueError, match="no key"):
        read("v", '{"v": 1}', key="field:id")


NAMES = st.sampled_from(["a", "b", "id", "time", "ts", "E", "t", "value", "temp", "data"])
CELLS = st.sampled_from([1, 2.5, True, None, "on", T, int(T) + 1, 1e3 * T, ISO, {"a": 3}, [4]])


@settings(max_examples=300)
@given(
    st.lists(st.dictionaries(NAMES, CELLS, max_size=5), min_size=1, max_size=4),
    st.lists(
        st.sampled_from(["a", ":b", "temp", "hall/temp:", "E", "[id=1].a"]), min_size=1, max_size=3
    ),
    st.sampled_from([None, "topic", "field:id"]),
    st.sampled_from([{}, {"time": "t"}, {"time": "arrival"}, {"time_format": "ms"}]),
)
def test_a_known_shape_reads_as_a_search_does(documents, selectors, key, options):
    def outcome(action, *arguments):
        try:
            return action(*arguments)
        except ValueError:
            return "malformed"

    signals = {str(number): text for number, text in enumerate(selectors)}
    reader = PayloadReader(signals, key=key, offset={"0": 2}, **options)
    rotated = [dict(zip(d, [*list(d.values())[1:], T], strict=False)) for d in documents]
    for document in documents + rotated:
        message = Message("hall/temp", document, ARRIVED)
        searched = outcome(reader._search, message, document, reader._routes(message.topic))
        assert outcome(reader.read, message) == searched
