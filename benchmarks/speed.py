"""Time and memory, beside the peers, in one run: python benchmarks/speed.py [PART...]"""

import contextlib
import csv
import io
import sys
import tempfile
from functools import partial
from pathlib import Path

import infomeasure
import numpy as np
import processes
import pyinform
from directed_information.compute_DI_MI import compute_DI_MI
from harness import main, measured, megabytes, seconds, side_by_side, table
from river import stats, utils

import streamdi as s

WINDOW, USUAL_LENGTH = 10_000, 100_000


def per_sample():
    link = s.simulate.feedback_channel(20_000, seed=1)
    pairs = list(zip(link.x.tolist(), link.y.tolist(), strict=True))

    def loop(statistic):
        for x, y in pairs:
            statistic.update(x, y)
            statistic.get()

    def loop_reading(name):
        def run(target):
            for x, y in pairs:
                target.update(x, y)
                getattr(target, name)

        return run

    subjects = {
        "river `PearsonCorr`": (stats.PearsonCorr(), loop),
        "river `Rolling(PearsonCorr)`": (
            utils.Rolling(stats.PearsonCorr, window_size=WINDOW),
            loop,
        ),
        "joint": (s.DirectedInformation(2, model="joint"), loop),
        "joint, window": (s.DirectedInformation(2, model="joint", window=WINDOW), loop),
        "mixture": (s.DirectedInformation(2), loop),
        "mixture, window": (s.DirectedInformation(2, window=WINDOW), loop),
        "`TransferEntropy`": (s.TransferEntropy(2), loop),
        "`InfluenceTest`": (s.InfluenceTest(2), loop_reading("p_value")),
        "`CausalDriftDetector`": (s.CausalDriftDetector(2), loop_reading("drift_detected")),
        "`Monitor` on two switches, 128 lags, update only": (s.Monitor(), loop_reading("window")),
    }
    actions = {}
    for name, (subject, run) in subjects.items():
        actions[name] = partial(run, subject)
        if "river" not in name:
            actions[name, "batch"] = partial(subject.update_many, link.x, link.y)
    x, y = link.x[:WINDOW], link.y[:WINDOW]
    peers = {
        "pyinform": partial(pyinform.transfer_entropy, x, y, k=3),
        "infomeasure": partial(
            infomeasure.transfer_entropy, x, y, approach="discrete", src_hist_len=3, dest_hist_len=3
        ),
        "directed-information": partial(compute_DI_MI, x, y, 2, 3, "E3", 0),
    }
    with contextlib.redirect_stdout(io.StringIO()):
        best = side_by_side(actions | {k: peers[k] for k in ("pyinform", "infomeasure")}, 25)
        best["directed-information"] = seconds(peers["directed-information"])
    ns = {name: time * 1e9 / len(pairs) for name, time in best.items()}
    pearson = ns["river `PearsonCorr`"]

    def cells(name):
        return [f"{ns[name]:,.0f}", f"{ns[name] / pearson:.2f}"] if name in ns else ["", ""]

    table(
        "One sample: binary, depth 3, window 10,000",
        ["", "update and read, ns", "times Pearson", "`update_many`, ns", "times Pearson"],
        [[name, *cells(name), *cells((name, "batch"))] for name in subjects],
    )
    windowed = ns["mixture, window"]
    table(
        "Peers, on 10,000 pairs",
        ["", "one call, µs", "times a windowed mixture's update and read", "ns a pair"],
        [
            [name, *(f"{best[name] * scale:,.0f}" for scale in (1e6, 1e9 / windowed, 1e9 / WINDOW))]
            for name in peers
        ],
    )


def sizes():
    def cost(alphabet, depth, model, length=USUAL_LENGTH):
        link = s.simulate.noisy_copy(length, alphabet=alphabet, seed=1)
        di = s.DirectedInformation(alphabet, depth, model=model)
        time = seconds(partial(di.update_many, link.x, link.y))
        capped = ", at the cap" if di.memory.capped_samples else ""
        return f"{time * 1e6 / length:.2f} µs, {di.memory.bytes / 2**20:.3g} MiB{capped}"

    cases = [(a, 3, USUAL_LENGTH) for a in (2, 3, 4, 6, 8)] + [
        (2, d, USUAL_LENGTH) for d in (1, 6, 9, 12)
    ]
    cases += [(8, 12, USUAL_LENGTH), (2, 3, 10 * USUAL_LENGTH), (4, 3, 10 * USUAL_LENGTH)]
    table(
        "Alphabet, depth and length: time a pair in batch, and tree memory",
        ["alphabet", "depth", "pairs", "joint", "mixture"],
        [[a, d, f"{n:,}", cost(a, d, "joint", n), cost(a, d, "mixture", n)] for a, d, n in cases],
    )


def start_up():
    commands = {
        "`python -c pass`": ["-c", "pass"],
        "`streamdi --help`": ["-m", "streamdi", "--help"],
        "`from streamdi import Monitor`": ["-c", "from streamdi import Monitor"],
        "`from streamdi import DirectedInformation`": [
            "-c",
            "from streamdi import DirectedInformation",
        ],
    }
    runs = {
        name: min(measured([sys.executable, *c]) for _ in range(7)) for name, c in commands.items()
    }
    table("Start-up", ["", "s", "MiB"], [[n, f"{t:.2f}", f"{m:.0f}"] for n, (t, m) in runs.items()])


def _write_table(path, rows, timed):
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("time," * timed + "a,b\n")
        for start in range(0, rows, USUAL_LENGTH):
            a = processes.autoregression(rng, USUAL_LENGTH, 0.95)
            b = np.roll(a, 2) + rng.normal(size=USUAL_LENGTH)
            times = np.datetime64("2024-01-01", "s") + start + np.arange(USUAL_LENGTH)
            for time, x, y in zip(times.astype(str), a, b, strict=True):
                file.write(f"{time}," * timed + f"{x:.4f},{y:.4f}\n")


def files():
    def bare(path):
        with path.open(newline="") as file:
            reader = csv.reader(file)
            next(reader)
            for row in reader:
                float(row[-2]), float(row[-1])

    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows, timed in (10**6, False), (10**6, True), (10**7, True):
            _write_table(path, rows, timed)
            command = [sys.executable, "-m", "streamdi", "analyze", path, "--x", "a", "--y", "b"]
            runs = [
                (seconds(partial(bare, path)), *measured(command))
                for _ in range(3 * 10**6 // rows or 1)
            ]
            loop, ours, memory = map(min, zip(*runs, strict=True))
            results.append(
                [
                    f"{rows:,}",
                    "ISO" if timed else "none",
                    *(f"{v:.1f}" for v in (loop, ours, ours / loop)),
                    f"{memory:.0f}",
                ]
            )
    header = ["rows", "times", "`csv.reader` and `float`, s", "`analyze`, s", "ratio", "peak MiB"]
    table("Files", header, results)


def soak():
    link, rows = s.simulate.noisy_copy(10**6, alphabet=3, seed=1), []
    subjects = (
        s.DirectedInformation(3, window=WINDOW),
        s.InfluenceTest(3, window=WINDOW),
        s.CausalDriftDetector(3),
    )
    for million in range(1, 101):
        for subject in subjects:
            subject.update_many(link.x, link.y)
        if million in (1, 10, 100):
            fresh = subjects[0].clone()
            fresh.update_many(link.x[-2 * WINDOW - 3 :], link.y[-2 * WINDOW - 3 :])
            error = abs(fresh.get() - subjects[0].get())
            rows.append(
                [
                    f"{million * 10**6:,}",
                    f"{subjects[0].memory.bytes:,}",
                    f"{megabytes():.1f}",
                    f"{error:.0e}",
                ]
            )
    header = ["samples", "tree bytes", "process MiB", "difference from a fresh window"]
    table("A windowed measure, a test and a detector, left running", header, rows)


if __name__ == "__main__":
    main(per_sample, sizes, start_up, files, soak)
