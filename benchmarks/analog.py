"""Seeded real-valued processes that the benchmarks and the tests share. Each takes (rng, n)."""

import numpy as np
from processes import autoregression as ar
from processes import bursts, one_shift, volatile, walk
from scipy.signal import lfilter


def settle(values, kept):
    return lfilter([1 - kept], [1, -kept], values)


def late(values, lag):
    return np.r_[np.zeros(lag), values[: len(values) - lag]]


def _linked(source, respond):
    """`respond` takes x and unit noise."""

    def draw(rng, n):
        x = source(rng, n)
        return x, respond(x, rng.normal(size=n))

    return draw


def _ar(memory):
    return lambda rng, n: ar(rng, n, memory)


def _steps(rng, n):
    return np.repeat(rng.normal(size=n), rng.geometric(1 / 40, n))[:n]


def _noisy_view(rng, n):
    u = ar(rng, n, 0.98)
    return u + 2 * rng.normal(size=n), settle(late(u, 2), 0.9) + 0.05 * rng.normal(size=n)


def _showers(rng, n):
    return (rng.random(n) < 0.08) * rng.exponential(5, n)


def _prices(rng, n):
    p = np.cumsum(rng.standard_t(4, n))
    return p + 0.3 * rng.normal(size=n), settle(late(p, 1), 0.7) + rng.normal(size=n)


def wave(n, period, shift=0.0):
    return np.sin(2 * np.pi * np.arange(n) / period + shift)


def _cyclic(rng, n):
    return 3 * wave(n, 48) + 0.5 * ar(rng, n, 0.9)


def _trends(rng, n):
    t = np.arange(n) / n
    return 5 * t**2 + 0.1 * rng.normal(size=n), 20 * t + rng.normal(size=n)


def _two_views(rng, n):
    z = ar(rng, n, 0.97)
    return z + 0.3 * rng.normal(size=n), z + 2 * rng.normal(size=n)


def _river(x, e):
    return (1 + settle(settle(late(x, 1), 0.7), 0.95)) * (1 + 0.02 * e)


# name: (samples, process)
LINKS = {
    "faint": (1_000, _linked(_ar(0), lambda x, e: 0.2 * late(x, 2) + e)),
    "step test": (300, _linked(_steps, lambda x, e: settle(late(x, 5), 0.98) + 0.05 * e)),
    "noisy view of the cause": (300, _noisy_view),
    "showers": (300, _linked(_showers, _river)),
    "heavy-tailed walk": (300, _prices),
    "delay of 60": (1_000, _linked(_ar(0.5), lambda x, e: late(x, 60) + e)),
    "cyclic cause": (1_000, _linked(_cyclic, lambda x, e: settle(late(x, 2), 0.9) + 0.1 * e)),
    "square": (1_000, _linked(_ar(0.5), lambda x, e: 0.3 * late(x, 2) ** 2 + e)),
    "volatility": (1_000, _linked(_ar(0.8), lambda x, e: np.exp(0.3 * late(x, 1)) * e)),
}
LOOKALIKES = {
    "one cycle": (5_000, _linked(_cyclic, lambda x, e: 3 * wave(len(x), 48, -1) + 0.5 * e)),
    "two trends": (5_000, _trends),
    "a cleaner view": (5_000, _two_views),
}


def _cycles(ratio):
    def draw(rng, n):
        period = rng.uniform(10, 200)
        return [
            wave(n, length, rng.uniform(0, 7)) + 0.5 * rng.normal(size=n)
            for length in (period, period * ratio)
        ]

    return draw


def _twice(draw):
    return lambda rng, n: (draw(rng, n), draw(rng, n))


INDEPENDENT = {
    "white noise": _twice(_ar(0)),
    "AR(0.95)": _twice(_ar(0.95)),
    "random walks": _twice(walk),
    "noisy walks": _twice(lambda rng, n: walk(rng, n, 10)),
    "stochastic volatility": _twice(volatile),
    "t(2) noise": _twice(lambda rng, n: rng.standard_t(2, n)),
    "bursts": _twice(lambda rng, n: bursts(rng, n) * rng.exponential(size=n)),
    "one shift each": _twice(lambda rng, n: one_shift(rng, n) + 0.1 * rng.normal(size=n)),
    "counts": _twice(lambda rng, n: rng.poisson(4 * np.exp(0.1 * ar(rng, n, 0.98)))),
    "coarse and slow": _twice(lambda rng, n: np.round(0.1 * ar(rng, n, 0.995)) / 2),
    **{f"cycles in the ratio {ratio}": _cycles(ratio) for ratio in (1, 1.02, 1.05, 2)},
}


def _driven(to_x, to_y, lags=(1, 3), memory=0.8, noise=0.5, kept=0.0):
    """z drives both. Returns x, y and z."""

    def draw(rng, n):
        z = ar(rng, n, memory) * np.sqrt(1 - memory**2)
        x, y = (settle(f(late(z, lag)), kept) for f, lag in zip((to_x, to_y), lags, strict=True))
        return x + noise * rng.normal(size=n), y + noise * rng.normal(size=n), z

    return draw


def _straight(z):
    return z


def _saturating(z):
    return np.tanh(2 * z)


COMMON_DRIVERS = {
    "straight": _driven(_straight, _straight),
    "with inertia": _driven(_straight, _straight, kept=0.8, noise=0.1),
    "slow": _driven(_straight, _straight, memory=0.995, noise=0.05),
    "delays of 20 and 45": _driven(_straight, _straight, (20, 45)),
    "on x at once": _driven(_straight, _straight, (0, 2)),
    "squared": _driven(np.square, np.square),
    "squared, little noise": _driven(np.square, np.square, noise=0.1),
    "saturating": _driven(_saturating, _saturating, noise=0.2),
    "two curves": _driven(np.abs, np.square),
    "exponential, with inertia": _driven(np.exp, np.exp, kept=0.7, noise=0.2),
    "a threshold": _driven(np.sign, np.sign),
    "squared, after 2 and 30": _driven(np.square, np.square, (2, 30)),
}


def gaussian_link(rng, n, memory, weight, lag):
    """x = AR(memory), y = weight x[t - lag] + e, and the exact bits by Kolmogorov's formula."""
    x, angles = ar(rng, n, memory), np.linspace(0, np.pi, 20_001)
    spectrum = 1 + weight**2 / np.abs(1 - memory * np.exp(1j * angles)) ** 2
    return x, weight * late(x, lag) + rng.normal(size=n), 0.5 * np.log2(spectrum).mean()


def plant(rng, n, at=None, **after):
    """y = gain settle(x[t - delay], 0.8) + offset + noise e, whose settings change at row `at`."""
    before = {
        "gain": 1,
        "delay": 3,
        "noise": 0.15,
        "offset": 0,
        "size": 1,
        "level": 0,
        "memory": 0.9,
    }
    changed, (kicks, e) = np.arange(n) >= (at or n), rng.normal(size=(2, n))
    s = {name: np.where(changed, after.get(name, value), value) for name, value in before.items()}
    x, state = np.empty(n), [0.0]
    for part, settings in (~changed, before), (changed, before | after):
        if part.any():
            x[part], state = lfilter(
                [settings["size"]], [1, -settings["memory"]], kicks[part], zi=state
            )
    x += s["level"]
    acting = np.where(changed & bool(after.get("stuck")), x[(at or n) - 1], x)
    arrived = np.where(changed, late(acting, after.get("delay", 3)), late(acting, 3))
    return x, settle(s["gain"] * arrived, 0.8) + s["offset"] + s["noise"] * e


def reversal(rng, n, at, weight=1.0):
    """x drives y after 2 steps until row `at`; from then on y drives x after 3."""
    cause, noise, changed = ar(rng, n, 0.5), rng.normal(size=n), np.arange(n) >= at
    effect = weight * np.where(changed, late(cause, 3), late(cause, 2)) + 0.5 * noise
    return np.where(changed, effect, cause), np.where(changed, cause, effect)


# name: (settings, what to report)
PLANT_CHANGES = {
    "gain halved": ({"gain": 0.5}, "weakened"),
    "gain down a fifth": ({"gain": 0.8}, "weakened"),
    "gain doubled": ({"gain": 2}, "strengthened"),
    "sign flipped": ({"gain": -1}, "changed_form"),
    "delay from 3 to 5": ({"delay": 5}, "changed_form"),
    "valve stuck": ({"stuck": True}, "vanished"),
}
HARMLESS_PLANT_CHANGES = {
    "x triples": {"size": 3},
    "x goes quiet": {"size": 0.05},
    "x shifts its level": {"level": 10},
    "x changes its dynamics": {"memory": 0.3},
    "y gets noisier": {"noise": 0.6},
    "y takes an offset": {"offset": 3},
}


def office_hours(rng, n, weekends_off):
    """Hourly, from a random hour of the week."""
    hours = np.arange(n) + rng.integers(168)
    is_workday = (hours // 24 % 7 < 5) | (not weekends_off)
    return 1.0 * (is_workday & (hours % 24 >= 8) & (hours % 24 < 18))


def scheduled(rng, n, weekends_off=True, linked=False, noise=0.2):
    """Both keep office hours, y a little later. If `linked`, it does so by following x."""
    hours = office_hours(rng, n, weekends_off)
    x = hours + noise * ar(rng, n, 0.5)
    return x, 2 * settle(late(x if linked else hours, 2), 0.5) + noise * rng.normal(size=n)


def _every(n, seconds):
    return 1.7e9 + float(seconds) * np.arange(n)


def _in_office(show):
    """`show` takes the hours that a signal keeps, which for y are two later."""

    def draw(rng):
        hours = office_hours(rng, 5_000, True)
        return show(rng, hours), show(rng, late(hours, 2)), _every(5_000, 3_600)

    return draw


def _timers(n, period, width, step=None):
    def draw(rng):
        pulses = ((np.arange(n) - lag) % period < width for lag in (20, 23))
        return *(on + 0.1 * rng.normal(size=n) for on in pulses), step and _every(n, step)

    return draw


def _held(rng):
    x, y = (np.repeat(ar(rng, 600, 0.8), 7) for _ in "xy")
    return x, late(y, 2), None


def _summer_time(rng):
    rows = np.arange(12_000)
    hour = (rows + (rows + 2_000) // 4_380 % 2) % 24
    on = 1.0 * ((hour >= 8) & (hour < 18))
    return *(late(on, lag) + 0.2 * rng.normal(size=12_000) for lag in (0, 2)), _every(12_000, 3_600)


def _month_ends(rng):
    days = np.arange("2015-01-01", "2020-06-01", dtype="datetime64[D]")
    day = (days - days.astype("datetime64[M]")).astype(int) + 1
    return *(3 * (day == due) + 0.4 * rng.normal(size=len(days)) for due in (25, 28)), days


def _pausing(rng):
    runs = np.abs(np.arange(5_000) - 2_500) > 1_000
    return *(runs * wave(5_000, 37.3, at) + 0.4 * rng.normal(size=5_000) for at in (0, 1)), None


def _warming(rng):
    rows = np.arange(2_000)
    curves = 50 * (1 - np.exp(-rows / 100)), 30 * (1 - np.exp(-rows / 170))
    return *(curve + 0.1 * rng.normal(size=2_000) for curve in curves), None


# Pairs that share nothing but a clock. Each takes only rng, and also returns the times.
ON_ONE_CLOCK = {
    "counts, in office hours": _in_office(lambda rng, on: rng.poisson(0.5 + 20 * on)),
    "noise, in office hours": _in_office(lambda rng, on: (0.1 + on) * rng.normal(size=len(on))),
    "switches, in office hours": _in_office(
        lambda rng, on: (on > 0) ^ (rng.random(len(on)) < 0.04)
    ),
    "each read every 7th step, and held": _held,
    "timers of 37.3 steps": _timers(4_000, 37.3, 6),
    "timers of 400 steps": _timers(4_000, 400, 6),
    "office hours with summer time, stamped in UTC": _summer_time,
    "two warm-up curves": _warming,
    "a cycle that stops, and starts again": _pausing,
    "two days of each month": _month_ends,
    "daily timers, read every 10 s": _timers(40_000, 8_640, 3_000, 10),
}
