import numpy as np
import pytest
from brokers import START, plant, undisturbed
from hypothesis import given
from hypothesis import strategies as st

from streamdi.prepare.pipeline import Pipeline
from streamdi.prepare.plan import Timing
from streamdi.prepare.rules import parse_rule

DAY = 86_400
MONDAY = 4 * DAY


class Aligned:
    """A pipeline whose symbols are the values themselves, from 0 to 9; -1 is missing."""

    def __init__(self, lateness=None, **timing):
        self.rows = []
        rule = parse_rule("edges:1,2,3,4,5,6,7,8,9", 3)
        self.pipeline = Pipeline(
            "xy", [rule] * 2, Timing(**timing), self.take,
            lateness=lateness, period=None, longest_break=4,
        )  # fmt: skip

    def take(self, rows):
        self.rows += zip((rows.times / 1e6).tolist(), *rows.symbols.T.tolist(), strict=True)

    def of(self, readings):
        for time, signal, value in readings:
            self.pipeline.add_reading(signal, value, time)
        self.pipeline.flush()
        return self.rows


def both(times):
    return [(time, signal, index % 10) for index, time in enumerate(times) for signal in (0, 1)]


readings = st.lists(st.tuples(st.integers(1, 25), st.integers(0, 9)), min_size=1, max_size=150)


@given(readings, readings, st.randoms(use_true_random=False))
def test_grid_holds_the_last_value_however_the_signals_interleave(first, second, random):
    signals = [
        [(int(t), n, v) for t, (_, v) in zip(np.cumsum([d for d, _ in s]), s, strict=True)]
        for n, s in enumerate([first, second])
    ]
    order = [n for n, signal in enumerate(signals) for _ in signal]
    random.shuffle(order)
    feeds = list(map(iter, signals))
    rows = Aligned(every=10_000_000, stale_after=30_000_000).of(next(feeds[n]) for n in order)

    def held(signal, now):
        if signal[-1][0] + 30 <= end and now >= signal[-1][0] + 10:
            return -1  # it has stopped for good
        return next((v for t, _, v in reversed(signal) if now - 30 <= t <= now), -1)

    start, end = min(s[0][0] for s in signals), max(s[-1][0] for s in signals)
    steps = [now for now in range(0, end + 1, 10) if now >= start]
    assert rows == [(now, held(signals[0], now), held(signals[1], now)) for now in steps]


@given(st.randoms(use_true_random=False), st.integers(0, 1_000))
def test_the_automatic_plan_does_not_depend_on_interleaving(random, seed):
    rng = np.random.default_rng(seed)
    signals = [
        [(t, n, rng.integers(10)) for t in np.cumsum(rng.exponential(pace, 300))]
        for n, pace in enumerate(rng.uniform(1, 9, 2))
    ]
    order = [0, 1] * 300
    random.shuffle(order)
    feeds = list(map(iter, signals))
    assert Aligned().of(next(feeds[n]) for n in order) == Aligned().of(signals[0] + signals[1])


def test_a_gap_breaks_the_rows_and_a_long_one_is_cut_short():
    aligned = Aligned()
    rows = aligned.of(both([*range(50), *range(52, 100), *range(10**9, 10**9 + 5)]))
    assert [time for time, x, _ in rows if x < 0] == [50, 51, 100, 101, 102, 103]
    assert aligned.pipeline.skipped["gaps"] == 2


def test_weekends_and_holidays_are_no_gap():
    days = [MONDAY + day * DAY for day in range(200) if day % 7 < 5]
    aligned = Aligned()
    rows = aligned.of(r for r in both(days) if r[:2] != (days[30], 1))
    assert [time for time, _, _ in rows] == days[:30] + days[31:]
    assert aligned.pipeline.skipped["unmatched"] == 1


@pytest.mark.parametrize("has_weekends", [False, True])
def test_a_blank_on_a_holiday_is_the_same_as_no_row(has_weekends):
    days = [MONDAY + day * DAY for day in range(200) if day % 7 < 5]
    readings = [r for r in both(days) if r[:2] not in ((days[30], 1), (days[120], 0))]
    blanks = [(days[30], 1, None), (days[120], 0, None)]
    weekends = [MONDAY + day * DAY for day in range(200) if has_weekends and day % 7 >= 5]
    blanks += [(day, signal, None) for day in weekends for signal in (0, 1)]
    assert Aligned().of(sorted(readings + blanks)) == Aligned().of(readings)


def test_missing_days_of_a_daily_sensor_are_a_gap():
    rows = Aligned().of(both([day * DAY for day in range(100) if day not in (40, 41)]))
    assert [time / DAY for time, x, _ in rows if x < 0] == [40, 41]


def test_rows_that_share_a_timestamp_each_count():
    assert len(Aligned().of(both(np.repeat(np.arange(40), 5).tolist()))) == 200


def test_a_feed_that_slows_down_is_followed():
    rows = Aligned().of(both([*range(200), *range(200, 2_000, 5)]))
    assert all(x >= 0 for _, x, _ in rows[-300:])


@pytest.mark.parametrize("timing", [{}, {"every": 1_000_000}])
@pytest.mark.parametrize("place", [0, 5, 300, 497])
@pytest.mark.parametrize("wild", [-1e11, 0, 1e11])
def test_one_wild_timestamp_costs_one_row(timing, place, wild):
    times = list(range(10**9, 10**9 + 500))
    aligned = Aligned(**timing)
    rows = aligned.of(both([*times[:place], wild, *times[place:]]))
    assert [time for time, x, y in rows if min(x, y) >= 0 and time >= 10**9] == times
    assert len(rows) < 520


def test_a_clock_that_is_wrong_for_a_while_is_recovered_from():
    times = [*range(300), *range(10**9, 10**9 + 50), *range(350, 700)]
    assert [time for time, _, _ in Aligned().of(both(times))][-300:] == list(range(400, 700))


@pytest.mark.parametrize("lateness", [None, 20_000_000])
def test_three_readings_an_hour_ahead_do_not_cost_the_hour(lateness):
    times = [10 * step + 3_600 * (300 <= step < 303) for step in range(700)]
    kept = {time for time, x, y in Aligned(lateness).of(both(times)) if min(x, y) >= 0}
    assert kept >= set(range(3_200, 7_000, 10))


def test_a_signal_that_is_merely_late_does_not_turn_time_back():
    aligned = Aligned(every=1_000_000)
    for time, signal, value in both(range(200)) + both(range(200, 400))[::2]:
        aligned.pipeline.add_reading(signal, value, time)
    aligned.pipeline.advance(390)
    times = [time for time, _, _ in aligned.of(both(range(200, 400))[1::2])]
    assert times == sorted(set(times))
    assert aligned.pipeline.skipped["bad"] == 0


@pytest.mark.parametrize("lateness", [None, 2_000_000])
def test_no_value_is_held_into_an_outage_but_one_is_across_a_short_silence(lateness):
    silent = {*range(200, 205), *range(300, 400)}
    aligned = Aligned(lateness, every=1_000_000)
    for time, signal, value in both(range(500)):
        if signal or time not in silent:
            aligned.pipeline.add_reading(signal, value, time)
            aligned.pipeline.drain()
    assert [time for time, x, _ in aligned.of([]) if x < 0] == list(range(300, 400))


@pytest.mark.parametrize("silent", ["x", "y", "xy"])
def test_an_outage_is_no_drift(silent):
    for seed in range(8):
        steady = plant(3_000, seed)[:3_000]
        readings = [r for r in steady if not (r[0] in silent and 1_000 <= r[2] - START < 1_100)]
        report = undisturbed(readings).report()
        assert (report.verdict, report.drifts) == ("x_causes_y", ())
        assert report.samples <= 1_401


def test_lateness_bounds_how_far_out_of_order_readings_may_be():
    times = list(range(400))
    times.insert(310, times.pop(300))
    patient, strict = Aligned(lateness=20_000_000), Aligned(lateness=5_000_000)
    assert [time for time, x, _ in patient.of(both(times)) if x >= 0] == list(range(400))
    assert [time for time, x, _ in strict.of(both(times)) if x < 0] == [300]
    assert (patient.pipeline.skipped["late"], strict.pipeline.skipped["late"]) == (0, 2)


def test_a_switch_is_held_and_advance_stops_the_wait_for_it():
    aligned = Aligned()
    aligned.pipeline.add_reading(1, "on", 0)
    for time in range(1_000):
        aligned.pipeline.add_reading(0, 2 + time % 7, time)
    aligned.pipeline.drain()
    assert not aligned.rows
    aligned.pipeline.advance(900)
    aligned.pipeline.drain()
    assert aligned.rows == [(time, 2 + time % 7, 1) for time in range(900)]


def test_two_clocks_in_one_table():
    aligned = Aligned()
    for time in range(400):
        aligned.pipeline.add_row((3, None) if time % 2 else (None, 5), time * 5)
    assert {(x, y) for _, x, y in aligned.of([])[1:]} == {(3, 5)}
