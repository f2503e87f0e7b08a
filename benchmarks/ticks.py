"""Leads on generated ticks and events. TICK_RUNS sets the runs in each row."""

import os
import time

import numpy as np
from harness import main, table
from river.stats import PearsonCorr
from tick_feeds import (
    START,
    arrivals,
    events,
    hayashi_yoshida,
    interleaved,
    sensors,
    two_prices,
    watched,
)

from streamdi import Monitor
from streamdi.monitor import takes_ticks

RUNS = int(os.environ.get("TICK_RUNS", "100"))
RATES = {"1:1": (6_000, 6_000), "5:1": (15_000, 3_000), "20:1": (30_000, 1_500)}
LAGS = 0.01 * 2 ** (np.arange(96) / 8)


def ever_led(monitor):
    return any(getattr(event, "verdict", "none") != "none" for event in monitor.events())


def unrelated_events(seed):
    rng = np.random.default_rng(seed)
    return [events(arrivals(rng, 3_000, 3_000, True)), events(arrivals(rng, 500, 3_000))]


def false_leaders():
    kinds = {
        f"prices, {name}": lambda seed, counts=counts: two_prices(seed, 0, counts, bursts=seed % 2)
        for name, counts in RATES.items()
    }
    rows = []
    for name, feeds in (kinds | {"unrelated events": unrelated_events}).items():
        found = map(watched, map(feeds, range(RUNS)))
        counts = np.sum([(m.report().alignment == "ticks", ever_led(m)) for m in found], axis=0)
        rows.append([name, *counts])
    table(f"No leader, of {RUNS}", ["feeds", "taken as ticks", "a leader at any time"], rows)


def delays():
    rows, spent = [], np.zeros(2)
    for name, counts in (RATES | {"1:20": RATES["20:1"][::-1]}).items():
        runs = []
        for seed in range(RUNS):
            delay = 10 ** np.random.default_rng(seed).random()
            feeds, began = two_prices(seed, delay, counts), time.process_time()
            report, between = watched(feeds).report(), time.process_time()
            lags = np.r_[-LAGS, LAGS]
            runs.append((report, delay, lags[hayashi_yoshida(*feeds, lags).argmax()]))
            spent += between - began, time.process_time() - between
        found = [(r.x_to_y, d, h) for r, d, h in runs if r.verdict == "x_causes_y"]
        spans = [(k.delay_interval, d) for k, d, _ in found if k.delay_interval]
        gains = [k.gain_interval for k, _, _ in found if k.gain_interval]
        errors = np.median([(abs(k.delay_seconds / d - 1), abs(h / d - 1)) for k, d, h in found], 0)
        rows.append([
            name,
            len(found),
            sum(r.verdict == "y_causes_x" for r, _, _ in runs),
            sum(low <= d <= high for (low, high), d in spans),
            *(f"{error:.1%}" for error in errors),
            f"{sum(low <= 1 <= high for low, high in gains)} of {len(gains)}",
            sum(bool(r.drifts) for r, _, _ in runs),
        ])  # fmt: skip
    header = ["ticks, x:y", "found", "backwards", "interval holds", "median error", "HY's"]
    table(f"A lead of 1 to 10 s, of {RUNS}", [*header, "gain's holds", "false drift"], rows)
    print("\nCPU a run: {:.0f} ms, and HY's {:.0f} ms".format(*spent * 1e3 / RUNS / len(rows)))


def changes():
    rows, runs = [], RUNS // 4
    for after, wanted in (-2, "appeared"), (0, "vanished"), (8, "changed_form"):
        waits = []
        for seed in range(runs):
            feeds = two_prices(
                seed, lambda t, late=after: np.where(t < 4_000, 2, late), (16_000,) * 2, 8_000
            )
            told = [d.time for d in watched(feeds).report().drifts if d.change == wanted]
            waits += [at - START - 4_000 for at in told[:1] if at > START + 4_000]
        rows.append([f"{after} s", len(waits), round(np.median(waits))])
    table(f"A lead of 2 s changes, of {runs}", ["to", "told", "median seconds until then"], rows)


def smooth_sensors():
    def is_taken(feeds):
        signals, values, times = interleaved(feeds)
        return takes_ticks(Monitor(), [([values], times, (signals == "y") * 1)])

    rows = [
        [noise, sum(is_taken(sensors(seed, noise)) for seed in range(RUNS))]
        for noise in (0, 0.01, 0.03, 0.1, 0.5)
    ]
    table(f"Smooth sensors at random times, of {RUNS}", ["noise", "taken as ticks"], rows)


def speed():
    rows = []
    for name, span, digits in (
        ("0.5 s, 1 us", 5e4, 6),
        ("30 min, 1 us", 2e8, 6),
        ("0.5 s, 1 ms", 5e4, 3),
    ):
        signals, values, times = interleaved(two_prices(0, 1, (50_000, 50_000), span))
        ticks = list(
            zip(*(a.tolist() for a in (signals, values, times.round(digits))), strict=True)
        )
        best = np.full(2, np.inf)
        for _ in range(3):
            monitor, pearson, began = Monitor(), PearsonCorr(), time.process_time()
            for signal, value, at in ticks:
                monitor.observe(signal, value, at)
            between = time.process_time()
            for _, value, at in ticks:
                pearson.update(value, at)
            best = np.minimum(best, [between - began, time.process_time() - between])
        ours, ratio = best[0] * 1e6 / len(ticks), best[0] / best[1]
        rows.append([name, f"{ours:.1f}", f"{ratio:.1f}", len(monitor.to_bytes()) // 1_000])
    table("observe", ["spacing, stamps", "us a tick", "times PearsonCorr", "kB saved"], rows)


if __name__ == "__main__":
    main(false_leaders, delays, changes, smooth_sensors, speed)
