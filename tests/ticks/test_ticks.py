"""Leads on raw ticks and events, on feeds whose leader and delay are known."""

import json

import numpy as np
import pandas as pd
import pytest
import stored
from quixstreams import MessageContext
from quixstreams.context import set_message_context
from tick_feeds import (
    START,
    arrivals,
    events,
    interleaved,
    prices,
    sensors,
    two_prices,
    watched,
)

import streamdi
from streamdi import CausalGraph, Monitor
from streamdi._state import pack, unpack
from streamdi.connectors import Message, MonitorStep, PayloadReader
from streamdi.ticks._tally import BANDS, CELLS, KEPT_MOVES, Tally
from streamdi.ticks.sums import CELLS_AT, Sums

BUSY = 6_000, 6_000


def series(feed, name=None):
    times, values = feed
    return pd.Series(values, pd.to_datetime(np.rint(times * 1e6).astype(int), unit="us"), name=name)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def test_the_kernel_sums_what_a_loop_over_all_pairs_does():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.integers(1, 9, 300))
    # Moves of one size, so that clipping plays no part.
    values = np.where(rng.random((300, 2)) < 0.6, rng.integers(0, 2, (300, 2)), np.nan)
    tally, moves = Tally(["values"] * 2, [1, 1], 1, (8, 1)), []
    tally.feed(values, times)
    for column in values.T:
        at, seen = times[~np.isnan(column)], column[~np.isnan(column)]
        moves.append((at[:-1], at[1:], np.diff(seen)))
    for source in 0, 1:
        (began, ended, size), (then_began, then_ended, then_size) = moves[source], moves[1 - source]
        products = np.outer(size, then_size)
        gap, longest = then_began - ended[:, None], then_ended - began[:, None]
        for band in range(5):
            expected = products[(gap >= 0) & (gap < 2**band)].sum()
            assert Sums(tally.sums).fits[0, source, 2 * BANDS + band] == expected
        for cell in range(1, 30):
            low, high = tally.lags[cell : cell + 2]
            expected = products[(gap < high) & (longest > low)].sum()
            assert tally.sums[CELLS_AT][source * CELLS + cell] == expected


@pytest.mark.parametrize("counts", [BUSY, (1_500, 30_000), (30_000, 1_500)])
def test_the_earlier_feed_leads_whichever_is_busier(counts):
    report = watched(two_prices(1, 2.5, counts)).report()
    link = report.x_to_y
    assert (report.alignment, report.verdict, report.confidence) == ("ticks", "x_causes_y", "firm")
    assert holds(link.delay_interval, 2.5)
    assert link.delay_seconds == pytest.approx(2.5, rel=0.15)
    assert link.gain == pytest.approx(1, abs=0.15)
    assert link.bits_per_second > 10 * report.y_to_x.bits_per_second
    assert report.lag_seconds[np.argmax(link.profile)] == pytest.approx(2.5, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_the_busier_feed_never_leads_for_that_alone(seed):
    monitor = watched(two_prices(seed, 0, (12_000, 1_000), bursts=seed % 2))
    assert monitor.events() == []
    assert "move together" in monitor.report().sentence()


def test_a_price_with_momentum_dealt_into_two_has_no_leader():
    rng = np.random.default_rng(0)
    times = START + arrivals(rng, 30_000, 3_000)
    price = np.convolve(rng.normal(size=30_000), np.ones(3), "same").cumsum()
    is_sparse = rng.random(30_000) < 0.1
    feeds = [(times[own], price[own]) for own in (~is_sparse, is_sparse)]
    assert watched(feeds, every="tick").events() == []


def test_prices_that_are_copied_down_a_table_or_polled_have_no_leader():
    x, y = map(series, two_prices(2, 0, (12_000, 1_500)))
    table = pd.concat({"x": x, "y": y}, axis=1, sort=True).ffill().dropna()
    for report in (
        streamdi.analyze(table, x="x", y="y"),
        streamdi.analyze(x, y.resample("100ms", label="right").last().ffill()),
    ):
        assert (report.alignment, report.verdict) == ("ticks", "none")


@pytest.mark.parametrize("sign", [1, -1])
def test_quotes_that_flicker_between_steps_of_other_sizes_have_no_leader(sign):
    rng = np.random.default_rng(0)
    times = arrivals(rng, 100_000, 1_000)
    price, feeds = (np.sqrt(np.diff(times, prepend=0)) * rng.normal(size=100_000)).cumsum(), []
    for step in 0.4, 2 * sign:
        quote = 1_000 + np.round(price / step) * abs(step)
        is_new = np.diff(quote, prepend=0) != 0
        feeds.append((START + times[is_new], quote[is_new]))
    assert watched(feeds, every="tick").events() == []


def test_an_inverse_pair_with_a_bad_print_and_a_night():
    (x_times, x), (y_times, y) = two_prices(3, 2, BUSY)
    x[2_000], y = 0.01, 30_000 - 2 * y
    x_times, y_times = (t + 60_000 * (t > START + 1_500) for t in (x_times, y_times))
    report = watched([(y_times, y), (x_times, x)]).report()
    assert (report.verdict, report.skipped.gaps) == ("y_causes_x", 1)
    assert holds(report.y_to_x.delay_interval, 2)
    assert report.y_to_x.gain == pytest.approx(-2, rel=0.15)


def test_a_lead_within_one_stamp_is_doubted():
    feeds = two_prices(4, 0, (100_000, 8_000), 20_000, noise=0, cent=0.01)
    report = watched([(np.floor(t), v) for t, v in feeds], every="tick").report()
    assert report.step_seconds == 1
    assert report.verdict == "none" or "stamps" in report.doubts
    feeds = two_prices(4, 0.4, (20_000, 20_000), 20_000, noise=0, cent=0.01)
    report = watched([(np.floor(t), v) for t, v in feeds], every="tick").report()
    assert (report.verdict, report.doubts) == ("x_causes_y", ("stamps",))
    assert "time stamps can resolve" in report.notes()[0]


def test_moves_beyond_what_is_kept_are_counted_and_said():
    rng = np.random.default_rng(0)
    slow = arrivals(rng, 300, 3_000)
    slow = slow[(slow < 2_000) | (slow > 2_600)]
    report = watched(prices(rng, [arrivals(rng, 60_000, 3_000), slow], (0, 0))).report()
    assert (
        f"last {KEPT_MOVES:,} moves of a feed, which is all that is kept: 1." in report.notes()[0]
    )


def test_on_a_grid_the_busier_feeds_lead_is_doubted():
    monitor = watched(two_prices(5, 0, (12_000, 1_000)), every="2s")
    report = monitor.report()
    assert (report.alignment, report.verdict) == ("grid", "x_causes_y")
    assert "pace" in report.doubts
    assert "pace: yes" in monitor.explain()
    assert {e.confidence for e in monitor.events() if hasattr(e, "verdict")} == {"tentative"}


def test_so_it_is_in_a_table_that_was_resampled():
    x, y = (series(f).resample("1s").last().ffill() for f in two_prices(5, 0, (12_000, 1_000)))
    report = streamdi.analyze(x, y)
    assert (report.alignment, report.verdict) == ("join", "x_causes_y")
    assert "pace" in report.doubts


def test_smooth_sensors_and_steady_clocks_keep_the_grid():
    rng = np.random.default_rng(0)
    steady = [np.arange(0, 1_500, step) + rng.uniform(0, 0.3, int(1_500 / step)) for step in (1, 2)]
    for feeds in sensors(0, 0, 1_500), sensors(1, 0.02, 1_500), prices(rng, steady, (0, 4)):
        assert watched(feeds).report().alignment == "grid"


def test_what_needs_a_grid_keeps_it_or_is_refused():
    assert watched(two_prices(0, 2, (900, 900), 900), max_delay=8).report().alignment == "grid"
    with pytest.raises(ValueError, match="given needs one"):
        Monitor(every="tick", given=["z"])
    with pytest.raises(ValueError, match="needs a time"):
        Monitor(every="tick").update(1, 2)


def test_a_monitor_from_before_there_were_ticks_goes_on_as_it_was():
    arguments, state = unpack("Monitor", Monitor().to_bytes())
    del state["pipeline"]["knows_ticks"], state["ticks"]
    monitor = Monitor.from_bytes(Monitor.from_bytes(pack("Monitor", [arguments, state])).to_bytes())
    monitor.observe_many(*interleaved(two_prices(0, 2, (900, 900), 900)))
    assert monitor.report().alignment == "grid"


@pytest.mark.parametrize("window", [None, 3_000, "20min"])
def test_order_batches_reading_and_saving_change_nothing(window):
    feeds = two_prices(6, 2, (11_000, 3_000))
    monitor = Monitor(window=window)
    for number, tick in enumerate(zip(*(a.tolist() for a in interleaved(feeds)), strict=True)):
        monitor.observe(*tick)
        if number in (50, 300, 4_321, 13_000):
            monitor.report()
            monitor = Monitor.from_bytes(monitor.to_bytes())
    monitor.flush()
    whole = watched(feeds, window=window)
    assert monitor.report() == whole.report()
    assert monitor.events() == whole.events() != []


def turning(after):
    return two_prices(0, lambda t: np.where(t < 4_000, 2, after), (16_000, 16_000), 8_000)


@pytest.mark.parametrize(
    ("after", "told", "verdict"),
    [
        (-2, ["vanished", "appeared"], "y_causes_x"),
        (0, ["vanished"], "none"),
        (8, ["changed_form"], "x_causes_y"),
    ],
)
def test_a_lead_that_turns_vanishes_or_moves_is_a_drift(after, told, verdict):
    report = watched(turning(after)).report()
    assert ([drift.change for drift in report.drifts], report.verdict) == (told, verdict)
    assert report.drifts[0].began_time - START == pytest.approx(4_000, abs=500)
    assert report.drifts[0].delay_before * report.step_seconds == pytest.approx(2, rel=0.2)


def test_the_frame_follows_the_delay_and_the_gain():
    frame = streamdi.analyze(*map(series, turning(8)), window="30min").to_frame()
    early, late = frame.iloc[len(frame) * 2 // 5], frame.iloc[-1]
    assert (early.delay_seconds, late.delay_seconds) == pytest.approx((2, 8), rel=0.2)
    assert (early.gain, late.gain) == pytest.approx((1, 1), abs=0.2)
    x, noise = np.random.default_rng(0).normal(size=(2, 1_000))
    frame = streamdi.analyze(x, 2 * np.roll(x, 3) + noise, time=np.arange(1_000) * 5.0).to_frame()
    assert (frame.delay_seconds[500], frame.gain[500]) == pytest.approx((15, 2), rel=0.1)


def knocks_and_echoes(seed=0):
    rng = np.random.default_rng(seed)
    knocks = arrivals(rng, 1_000, 3_000)
    echoes = np.r_[knocks[::2] + rng.normal(0.25, 0.01, 500), arrivals(rng, 700, 3_000)]
    return START + knocks, START + np.sort(echoes).round(6)


def test_events_from_lists_indexes_and_files(tmp_path):
    knocks, echoes = knocks_and_echoes()
    paths = tmp_path / "knocks.csv", tmp_path / "echoes.csv"
    for path, times in zip(paths, (knocks, echoes), strict=True):
        np.savetxt(path, times, "%.6f", header="time", comments="")
    for report in (
        streamdi.analyze(knocks.tolist(), echoes),
        streamdi.analyze(*(pd.to_datetime(times, unit="s") for times in (knocks, echoes))),
        streamdi.analyze(*paths, x="event", y="event"),
    ):
        assert (report.verdict, report.confidence) == ("x_causes_y", "firm")
        assert report.rules == ("events", "events")
        assert report.x_to_y.delay_seconds == pytest.approx(0.25, rel=0.1)


def test_events_on_a_grid_are_said_to_be_untested():
    assert "not tested" in streamdi.analyze(*knocks_and_echoes(), every="5s").notes()[0]


def test_a_topics_messages_can_be_events():
    reader = PayloadReader({"x": "door:@", "y": "hall:lux"})
    for payload, time in (b"", 5), (b"pressed", 5), (json.dumps({"ts": START}).encode(), START):
        (reading,) = reader.read(Message("door", payload, time=5))
        assert reading[:3] == ("x", "event", time)
    assert reader.read(Message("hall", b"", time=5)) == []


def test_events_that_share_only_their_busy_hours_have_no_leader():
    rng = np.random.default_rng(0)
    times = [arrivals(rng, count, 5 * 86_400) for count in (30_000, 3_000)]
    assert watched([events(t[t % 86_400 < 30_000]) for t in times]).events() == []


def test_an_event_that_holds_others_back_leads_them():
    rng = np.random.default_rng(0)
    x, y = arrivals(rng, 2_000, 10_000), arrivals(rng, 20_000, 10_000)
    since = y - x[np.searchsorted(x, y) - 1]
    assert (
        watched([events(x), events(y[(since > 0.5) | (since < 0)])]).report().verdict
        == "x_causes_y"
    )


def test_two_steady_beats_are_never_firm():
    rng = np.random.default_rng(0)
    beats = [events(np.arange(1_000) + late + rng.normal(0, 0.01, 1_000)) for late in (0, 0.2)]
    assert "cycle" in watched(beats).report().doubts


def test_news_leads_a_price_and_a_trend_follows_nothing():
    rng = np.random.default_rng(0)
    news, times = arrivals(rng, 300, 6_000), arrivals(rng, 12_000, 6_000)
    walk = rng.normal(size=12_000).cumsum()
    report = watched([events(news), (START + times, walk + 5 * np.searchsorted(news + 3, times))])
    assert report.report().verdict == "x_causes_y"
    assert holds(report.report().x_to_y.delay_interval, 3)
    assert watched([events(news), (START + times, walk + 5 * times)]).events() == []


def test_a_level_that_sets_off_events_is_never_firmly_led_by_them():
    rng = np.random.default_rng(0)
    level = np.convolve(rng.normal(size=40_000), 0.9 ** np.arange(60))[:40_000]
    times = np.arange(40_000) / 10
    for late in 0.25, 3:
        set_off = times[level + rng.normal(size=40_000) > 4] + late
        report = watched([(START + times, level), events(set_off)]).report()
        assert report.verdict == "x_causes_y" or (late < 1 and report.confidence == "tentative")


def test_rare_switches():
    rng = np.random.default_rng(0)
    door = arrivals(rng, 200, 30 * 86_400)
    light = np.sort(np.r_[door[:140] + rng.uniform(10, 14, 140), arrivals(rng, 60, 30 * 86_400)])
    feeds = [(START + np.c_[on, on + 3].ravel(), np.tile([1, 0], 200)) for on in (door, light)]
    report = watched(feeds).report()
    assert (report.rules, report.verdict) == (("changes", "changes"), "x_causes_y")
    assert report.x_to_y.delay_seconds == pytest.approx(12, abs=2)


def test_a_graph_ranks_the_feeds_and_says_what_it_leaves_out():
    rng = np.random.default_rng(0)
    feeds = prices(rng, [arrivals(rng, n, 3_000) for n in (12_000, 3_000, 6_000)], (5, 0, 2))
    graph, ticks = CausalGraph(["c", "a", "b"]), interleaved(feeds, "cab")
    graph.observe_many(*(column[:9_000] for column in ticks))
    graph = CausalGraph.from_bytes(graph.to_bytes())
    graph.observe_many(*(column[9_000:] for column in ticks))
    report = graph.report()
    delays = {edge.source + edge.target: edge.delay_seconds for edge in report.edges}
    assert delays == pytest.approx({"ab": 2, "ac": 5, "bc": 3}, rel=0.2)
    assert report.sentence().endswith("From first to last: a, b, c.")
    assert "each pair is judged alone" in report.notes()[0]
    assert {change.change for change in graph.events()} == {"appeared"}


def test_the_text_and_the_plot():
    x, y = two_prices(1, 2, BUSY)
    report = streamdi.analyze(series(x, "future"), series(y, "spot"))
    assert report.sentence().startswith("future leads spot by ")
    assert all(words in str(report) for words in ("tick by tick", "bits/s", "stamped to 1us"))
    assert "future -> spot" in report.explain()
    assert report.plot().axes[-1].get_xscale() == "log"


def test_a_worker_that_is_replaced_ends_the_same():
    ticks = interleaved(two_prices(1, 3, (2_000, 2_000), 2_000))
    store, records, monitor = stored.Store(), [], Monitor()
    for offset, (name, value, time) in enumerate(zip(*(a.tolist() for a in ticks), strict=True)):
        if offset % 1_500 == 0:
            step = MonitorStep(x="x", y="y", readings_per_report=4_000)
        set_message_context(MessageContext("trades", 0, offset, 0))
        payload = json.dumps({name: value, "time": time}).encode()
        records += step(payload, b"coin", round(1_000 * time), None, store)
    monitor.observe_many(*ticks)
    assert (records[-1]["alignment"], records[-1]["verdict"]) == ("ticks", "x_causes_y")
    assert records[-1]["x_to_y"] == monitor.report().to_dict()["x_to_y"]
