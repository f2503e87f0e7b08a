"""Errors, false alarms, power and delays: python benchmarks/accuracy.py [PART...]"""

from contextlib import suppress

import infomeasure
import numpy as np
import processes
import pyinform
from harness import main, table
from river import drift, stats, utils

import streamdi as s


def generators(count):
    return map(np.random.default_rng, range(count))


def fed(target, *streams):
    target.update_many(*streams)
    return target


def share(flags):
    return f"{np.mean(list(flags)):.1%}"


def errors():
    rows = []
    for name, (make, depth, _) in processes.KNOWN_RATES.items():
        found = []
        for p in (make(rng, 1_000) for rng in generators(20)):
            # The peers estimate transfer entropy; x one step ahead lets them see the same step.
            ahead, y = p.x[1:], p.y[:-1]
            estimates = [
                fed(s.DirectedInformation(p.alphabet, depth), p.x, p.y).get(),
                fed(s.DirectedInformation(p.alphabet, depth, model="joint"), p.x, p.y).get(),
                infomeasure.transfer_entropy(
                    ahead,
                    y,
                    approach="discrete",
                    src_hist_len=depth + 1,
                    dest_hist_len=depth,
                    base=2,
                ),
                pyinform.transfer_entropy(ahead, y, k=depth),
            ]
            found.append(np.subtract(estimates, p.forward))
        rms = np.sqrt(np.mean(np.square(found), axis=0))
        rows.append([name, f"{p.forward:.3f}", *(f"{error:.4f}" for error in rms)])
    header = ["process", "true", "mixture", "joint", "infomeasure", "pyinform"]
    table("Root-mean-square error of estimator 3, in bits: 1,000 pairs, 20 seeds", header, rows)


def _nearly_equal_cycles(rng, n):
    period = rng.uniform(20, 200)
    return processes.cycle(rng, n, period), processes.cycle(rng, n, period * rng.uniform(1, 1.03))


def nulls():
    cases = dict(processes.NULLS)
    for name in "sticky chains", "long memory (E)", "AR(0.95)", "bursts":
        alphabet = processes.NULLS[name][0]
        cases[f"Y -> X only: {name}"] = (
            alphabet,
            lambda rng, n, name=name: processes.echo(rng, n, name),
        )
    cases["cycles within 3% of each other (a known limit)"] = 3, _nearly_equal_cycles
    rows = []
    for name, (alphabet, draw) in cases.items():
        pairs = [draw(rng, 5_000) for rng in generators(200)]
        rows.append([
            name,
            share(fed(s.InfluenceTest(alphabet), *pair).p_value < 0.05 for pair in pairs),
            share(fed(s.DelayEstimator(alphabet, 30), *pair).delay is not None for pair in pairs),
            sum(len(fed(s.CausalDriftDetector(alphabet), *pair).drifts) for pair in pairs),
        ])  # fmt: skip
    driven = [processes.common_driver(rng, 5_000) for rng in generators(200)]
    for name, z in ("common driver, not given", None), ("common driver, given", 2):
        tests = (fed(s.InfluenceTest(2, z_alphabet=z), *run[: 3 if z else 2]) for run in driven)
        rows.append([name, share(test.p_value < 0.05 for test in tests), "", ""])
    header = [
        "no link from X to Y",
        "p ever below 0.05",
        "a delay at the end",
        "drifts in all runs",
    ]
    table("False alarms: 200 runs of 5,000 samples", header, rows)


def recent_evidence():
    rows = []
    for name in "fair bits", "AR(0.95)", "stochastic volatility", "noisy walks, levels":
        alphabet, draw = processes.NULLS[name]
        (x, y), test = (
            draw(np.random.default_rng(1), 1_000_000),
            s.InfluenceTest(alphabet, window=1_000),
        )
        # The p-value holds its least value until its block of 125 samples closes.
        starts = range(0, len(x) - 125, 125)
        fed(test, x[:124], y[:124])
        p = [fed(test, x[i + 124 : i + 249], y[i + 124 : i + 249]).p_value for i in starts]
        least = np.reshape(p[: len(p) // 8 * 8], (-1, 8)).min(axis=1)
        rows.append([name, share(least < 0.05), share(least < 0.01)])
    table(
        "Windows with a false alarm: window 1,000, a million samples",
        ["", "p < 0.05", "p < 0.01"],
        rows,
    )


def power():
    def samples_to_detect(flipped, seed):
        link, test = s.simulate.noisy_copy(20_000, noise=flipped, seed=seed), s.InfluenceTest(2)
        for number, pair in enumerate(zip(link.x, link.y, strict=True), start=1):
            test.update(*pair)
            if test.p_value < 0.05:
                return number
        return np.inf

    rows = [
        [
            f"{flipped:.0%}",
            f"{np.median([samples_to_detect(flipped, n) for n in range(201)]):.0f}",
        ]
        for flipped in (0.1, 0.3, 0.4)
    ]
    table(
        "Median samples to p < 0.05: y copies x's last bit, 201 runs",
        ["flipped", "samples"],
        rows,
    )
    links = [
        (lag, s.simulate.noisy_copy(1_000, lag, 0.3, 3, seed=100 * lag + n))
        for lag in range(1, 31)
        for n in range(20)
    ]
    exact = sum(fed(s.DelayEstimator(3, 30), link.x, link.y).delay == lag for lag, link in links)
    print(f"\nTernary copies, 30% noise, lags 1 to 30: {exact} of {len(links)} located exactly.")


def _adwin_alarms(x, y):
    correlation, detector = utils.Rolling(stats.PearsonCorr, window_size=50), drift.ADWIN()
    for sample in range(1, len(x)):
        correlation.update(x[sample - 1], y[sample])
        with suppress(ValueError):  # rounding can leave river's rolling variance below 0
            detector.update(correlation.get())
        if detector.drift_detected:
            yield sample


def drifts():
    def delay(samples):
        return next((sample - 5_000 for sample in samples if sample >= 5_000), np.inf)

    rows, quiet_adwin = [], []
    for name, (before, after, *expected) in (
        processes.CHANGES | processes.HARMLESS_CHANGES
    ).items():
        pairs = [processes.changing_copy(rng, 10_000, before, after) for rng in generators(101)]
        ours = [fed(s.CausalDriftDetector(2), *pair).drifts for pair in pairs]
        adwin = [list(_adwin_alarms(x.tolist(), y.tolist())) for x, y in pairs[:21]]
        quiet_adwin += [sum(sample < 5_000 for sample in alarms) for alarms in adwin]
        right = share([event.change for event in events] == expected[:1] for events in ours)
        medians = [
            np.median([delay(e.sample for e in events) for events in ours]),
            np.median(list(map(delay, adwin))),
        ]
        rows.append(
            [
                name,
                *("silent" if m == np.inf else f"{m:.0f}" for m in medians),
                right,
            ]
        )
    header = [
        "change at sample 5,000",
        "streamdi",
        "ADWIN",
        "runs with just the right events",
    ]
    table(
        "Median samples to an alarm: 101 runs, and 21 of ADWIN on a 50-sample correlation",
        header,
        rows,
    )
    print(
        f"\nBefore a change, ADWIN alarmed {20 * np.mean(quiet_adwin):.0f} times in 10^5 samples."
    )

    rng = np.random.default_rng(1)
    stationary = {
        "noisy copy": s.simulate.noisy_copy(2 * 10**6, seed=rng),
        "feedback channel": s.simulate.feedback_channel(2 * 10**6, seed=rng),
        "hidden Markov": s.simulate.hidden_markov(2 * 10**6, seed=rng),
        "ternary copy": s.simulate.noisy_copy(2 * 10**6, 2, 0.3, 3, seed=rng),
        "two switches on one cycle": s.simulate.Process(
            *(signal > 0 for signal in processes.shared_cycle(rng, 2 * 10**6, 24)), 2, 0, 0
        ),
    }
    rows = [
        [
            name,
            *(
                fed(s.CausalDriftDetector(p.alphabet, false_alarm_every=n), p.x, p.y)._event_count
                for n in (100_000, 1_000)
            ),
        ]
        for name, p in stationary.items()
    ]
    table(
        "Drift alarms in 2,000,000 stationary samples",
        ["", "default (20 allowed)", "one in 1,000 (2,000 allowed)"],
        rows,
    )


def raw_signals():
    def report(x, y, times=None, **settings):
        monitor = s.Monitor(**settings)
        if isinstance(times, tuple):
            for signal, values, clock in zip("xy", (x, y), times, strict=True):
                monitor.observe_many(signal, values, clock)
        else:
            monitor.update_many(x, y, times)
        monitor.flush()
        return monitor.report()

    rows = []
    for noise in 0, 1, 10:
        same, jittered = [], []
        for rng in generators(200):
            x, y = (processes.walk(rng, 5_000, noise) for _ in "xy")
            clocks = tuple(processes.jittered_times(rng, 5_000, pace) for pace in (1.0, 1.3))
            same.append(report(x, y).verdict != "none")
            jittered.append(report(x, y, clocks).verdict != "none")
        rows.append([noise, share(same), share(jittered)])
    table(
        "Independent random walks with a verdict: 200 pairs of 5,000",
        ["noise, in steps", "one clock", "two jittered clocks"],
        rows,
    )


if __name__ == "__main__":
    main(errors, nulls, recent_evidence, power, drifts, raw_signals)
