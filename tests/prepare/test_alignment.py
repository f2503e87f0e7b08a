from functools import partial
from itertools import groupby, pairwise
from random import Random

import numpy as np
import pytest
from brokers import START, plant, undisturbed
from exports import linked
from hypothesis import given
from hypothesis import strategies as st

from streamdi import CausalGraph, Monitor
from streamdi._state import pack, unpack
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


def stretches(starts, rows=60):
    return [start + step for start in starts for step in range(rows)]


def runs_of(rows):
    """The lengths of the runs of whole rows, and of the breaks between them."""
    return [len(list(run)) for _, run in groupby(min(x, y) >= 0 for _, x, y in rows)]


def varied(times):
    values = np.random.default_rng(1).integers(10, size=(len(times), 2)).tolist()
    return [(time, s, row[s]) for time, row in zip(times, values, strict=True) for s in (0, 1)]


@pytest.mark.parametrize("timing", [{}, {"every": 1_000_000}, {"bridge_gaps": True}])
@pytest.mark.parametrize("rows", [12, 300])
@pytest.mark.parametrize(
    "starts", [(0, 0, 0), (5_000, 1, 0), (-5, -5, -5), (1_700_000_000,) * 3, (1_700_000_000, 0, 0)]
)
def test_a_clock_that_starts_again_loses_no_row_and_leaves_a_whole_break(timing, rows, starts):
    aligned, readings = Aligned(**timing), varied(stretches(starts, rows))
    found = aligned.of(readings)
    assert runs_of(found) == [rows, 4, rows, 4, rows]
    assert all(a[0] < b[0] for a, b in pairwise(found))
    assert [x for _, x, _ in found if x >= 0] == [x for _, _, x in readings[::2]]
    assert (aligned.pipeline.restarts, aligned.pipeline.skipped["late"]) == (2, 0)


@pytest.mark.parametrize("seed", range(20))
def test_restarts_do_not_depend_on_interleaving_or_on_saving(seed):
    random, share = Random(seed), seed / 30
    readings = varied(stretches((0, 1, 0, 2)))
    order = [0, 1] * 240
    order.sort(key=lambda signal: random.random() + 2 * share * signal)
    feeds = iter(readings[::2]), iter(readings[1::2])
    mixed, cut = [next(feeds[signal]) for signal in order], random.randrange(480)
    before, after = Aligned(), Aligned()
    for time, signal, value in mixed[:cut]:
        before.pipeline.add_reading(signal, value, time)
    before.pipeline.drain()
    after.pipeline.load(unpack("", pack("", before.pipeline.dump())))
    found = before.rows + after.of(mixed[cut:])
    assert [row[1:] for row in found] == [row[1:] for row in Aligned().of(readings)]


def test_a_state_from_before_restarts_opens_and_follows_one():
    before, after, readings = Aligned(), Aligned(), varied(stretches((0, 0), 200))
    before.of(readings[:300])
    state = before.pipeline.dump()
    del state["first_times"], state["aligner"]["restarts"]
    after.pipeline.load(unpack("", pack("", state)))
    assert runs_of(before.rows + after.of(readings[300:])) == [200, 4, 200]


def test_a_switch_is_not_held_across_a_join():
    readings = [(t, 0, 2 + t % 7) for t in range(200)] + [(t, 1, t % 20 // 10) for t in (5, 10, 20)]
    other = [(t, signal, 9 - value if not signal else value) for t, signal, value in readings]
    rows = Aligned(every=1_000_000).of(sorted(readings) + sorted(other))
    assert runs_of(rows) == [5, 195, 4 + 5, 195]


@pytest.mark.parametrize("start", [0, 1_700_000_000])
@pytest.mark.parametrize("again", [0, 150])
def test_readings_that_are_sent_twice_count_once(start, again):
    readings = varied(stretches([start], 400))
    found = Aligned().of(readings[:600] + readings[2 * again :])
    assert set(found) == set(Aligned().of(readings))
    assert len(found) <= 402  # the last two rows before the repeat were still open


def test_a_clock_that_runs_backwards_does_not_start_again():
    aligned = Aligned()
    aligned.of(varied(range(500, 0, -1)))
    assert aligned.pipeline.restarts == 0


def test_one_signals_restart_does_not_shift_it_against_the_other():
    aligned = Aligned()
    readings = [(t % 300 if s else t, s, v) for t, s, v in varied(range(500))]
    assert runs_of(aligned.of(readings)) == [300, 200]
    assert (aligned.pipeline.restarts, aligned.pipeline.skipped["late"]) == (0, 200)


@pytest.mark.parametrize("observer", [Monitor, partial(CausalGraph, ["x", "y"])])
def test_a_monitor_learns_from_every_stretch_however_it_is_fed(observer):
    (x, y), times = linked(1_000), 0.1 * (np.arange(1_000) % 350)
    singly, at_once = observer(), observer()
    for *row, time in zip(x, y, times, strict=True):
        singly.update(*(row if observer is Monitor else [row]), time=time)
    at_once.update_many(*((x, y) if observer is Monitor else [{"x": x, "y": y}]), times)
    singly.flush(), at_once.flush()
    assert singly.report() == at_once.report()
    assert (singly.report().samples, singly.report().step_seconds) == (1_000, 0.1)
    assert "The clock started again" in singly.report().setting_notes[0]


@pytest.mark.parametrize(
    ("step", "start"),
    [(2.5e-6, 0), (2.5e-6, 1.7e9), (1 / 48_000, 0), (1.3e-6, 5), (4e-9, -1e-6), (1e9, -3e11)],
)
@pytest.mark.parametrize("by_reading", [False, True])
def test_a_step_that_is_no_whole_number_of_microseconds(step, start, by_reading):
    monitor, (x, y), times = Monitor(), linked(400), start + step * np.arange(400)
    if by_reading:
        monitor.observe_many("x", x, times)
        monitor.observe_many("y", y, times)
    else:
        monitor.update_many(x, y, times)
    monitor.flush()
    report = monitor.report()
    assert (report.samples, report.x_to_y.delay) == (400, 3)
    assert report.step_seconds == pytest.approx(step, rel=0.002)
    assert report.x_to_y.delay_seconds == pytest.approx(3 * step, rel=0.002)


@pytest.mark.parametrize("levels", [2, 5])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_rows_written_on_a_change_are_the_rows_of_every_step(levels, share):
    rng = np.random.default_rng(1)
    x = np.cumsum(rng.random(2_000) < share) % levels
    rows = list(zip(range(2_000), x.tolist(), np.roll(x, 3).tolist(), strict=True))
    kept = [rows[0], *(now for before, now in pairwise(rows) if before[1:] != now[1:])]
    found = Aligned().of((t, signal, row[signal]) for t, *row in kept for signal in (0, 1))
    assert found == rows[: kept[-1][0] + 1]
