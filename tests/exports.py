"""Writing tables as other programs do, and seeing what is read from them."""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from streamdi.tables import FileOptions, SignalFiles

ROWS = 90
START = datetime(2023, 12, 29, tzinfo=UTC)


def linked(rows, seed=1):
    """y follows x by 3 steps."""
    x, noise = np.random.default_rng(seed).normal(size=(2, rows))
    return np.round(x, 2).tolist(), np.round(np.roll(x, 3) + 0.3 * noise, 2).tolist()


def every(rows=ROWS, start=START, **step):
    return [start + n * timedelta(**step) for n in range(rows)]


def month_starts(rows=ROWS, months=1, year=1995):
    return [
        datetime(year + n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in range(0, rows * months, months)
    ]


def seconds(times):
    return [time.timestamp() for time in times]


def export(head, spell, times, separator=",", values=None):
    """`spell` writes the time's cells: a function, or a `strftime` pattern."""
    cells = map(spell, times) if callable(spell) else (f"{time:{spell}}" for time in times)
    rows = [(head, "x", "y"), *zip(cells, *(values or linked(len(times))), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def newest_first(text):
    head, *lines = text.splitlines(keepends=True)
    return head + "".join(reversed(lines))


def saved(folder, content, name="table"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


class Read(NamedTuple):
    times: list[float] | None
    x: list[Any]
    y: list[Any]
    summary: Any
    notes: str


def read(folder, content, wanted=("x", "y"), **options):
    """The times are those of the first signal."""
    with closing(SignalFiles([saved(folder, content)], wanted, FileOptions(**options))) as files:
        times, values = [], ([], [])
        for columns, when, signals in files.batches():
            for signal, found in enumerate(values):
                own = columns[signal] if signals is None else columns[0][signals == signal]
                found += own.tolist()
            times += (
                [] if when is None else (when if signals is None else when[signals == 0]).tolist()
            )
        return Read(times or None, *values, files.summaries[0], " ".join(files.notes))


def assert_clean(found, times):
    """`times` are datetimes, or None for a table with no time."""
    assert (found.x, found.y) == linked(len(times or found.x))
    if times:
        np.testing.assert_allclose(found.times, seconds(times), rtol=0, atol=1e-4)
    else:
        assert (found.times, len(found.x)) == (None, ROWS)
