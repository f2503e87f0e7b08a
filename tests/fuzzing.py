"""Mutation fuzzers for the parsers. Each takes a `random.Random`, and tries one input.

Anything but a result or the parser's own clear refusal escapes, and fails the run.
"""

import random
from contextlib import closing, suppress
from functools import cache

import numpy as np
import stateful

from streamdi import Monitor, StateError
from streamdi._state import pack, unpack
from streamdi.connectors import Message, PayloadReader
from streamdi.monitor import feed_batch
from streamdi.tables import FieldPath, FileOptions, SignalFiles

_PIECES = [
    *(bytes([byte]) for byte in b'",;\t\n\r []{}:=\\.-+/#%\0\xff\xc3e'),
    b"1e999",
    b"9" * 400,
    b"null",
    b"NaN",
    b"true",
    b"[" * 99,
    b"0001-01-01",
    b"9999-12-31 23:59:59",
    b"+99:99",
    b"\\ud800",
    b"13/13/13",
    b"{}",
    b"[]",
    "\u0663\u00b2".encode(),
]
_PAYLOADS = [
    b'{"x": 1.5, "a": {"y": "ON"}, "time": "2023-11-14T22:13:20+01:00", "id": "d1"}',
    b'{"metrics": [{"fields": {"x": 1}, "timestamp": 1700000000, "id": 7}], "t": "14 Nov 2023"}',
    b'cpu,id=a x=1i,y="a b" 1700000000000000000\ncpu x=2',
    b"21.5",
]
_TABLES = [
    b"time,a,b\n"
    + b"".join(b"2020-01-%02d 10:00:00,%d.5,on\n" % (d, d * d % 7) for d in range(1, 20)),
    b'# c\n"t";"a";"b"\n'
    + b"".join(b"%d/01/2020;%d,5;(1)\n" % (d, d % 3) for d in range(19, 1, -1)),
    b"".join(b'{"ts": 17000000%02d, "a": %d, "b": "x"}\n' % (d, d % 4) for d in range(20)),
    b"entity_id,state,time\n"
    + b"".join(b"%c,%d,10:%02d:00\n" % (b"ab"[d % 2], d, d) for d in range(20)),
    b"Year,Month,Day,Hour,id,a,b\n"
    + b"".join(b"2020,3,29,%d,s%d,%d kW,-999\n" % (d // 2, d % 2, d) for d in range(40)),
    b"date,Time (Europe/Oslo),a,b\n"
    + b"".join(b"20231029,%d30,%dK,none\n" % (d % 9, d) for d in range(20)),
    b"t,tz,a,b\n" + b"".join(b"%d Okt 2020 5.30,CET,<%d,3+\n" % (d, d) for d in range(1, 20)),
    b"date,a,b\n" + b"".join(b"%dQ%d,%d,1\n" % (2000 + d // 4, d % 4 + 1, d) for d in range(20)),
    b"time,a,b\n" + b"".join(b"%.3f,%d,1\n" % (45304 + d / 24, d) for d in range(20)),
    b'{"r": [%b]}'
    % b",".join(
        b'{"m": {"n": "%c"}, "v": [%b]}'
        % (n, b",".join(b'[170000000%d, "1"]' % d for d in range(9)))
        for n in b"ab"
    ),
    b'{"h": {"time": [1,2,3,4,5,6,7,8], "a": [1,2,3,4,5,6,7,8], "b": [1,2,3,4,5,6,7,8]}}',
    b"a b\n" + b"".join(b" %d\t%de-3\n" % (d, d) for d in range(20)),
]
_NUMBERS = [0, 1, -1, 2, 3, 17, 64, 65, 255, 4096, 2**31, 2**53, 2**61, 2**63 - 1, -(2**63)]
_FLOATS = [0.0, -1.0, 0.5, 1e-320, 1e-30, 1e30, 1e200, 1e299, float("inf"), float("nan")]


def _mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 3, 20])] = rng.choice([b"", *_PIECES])
    return bytes(data)


def payloads(rng, folder):
    key = rng.choice([None, "field:id"])
    reader, monitor = PayloadReader({"x": "x", "y": "a.y"}, key=key), Monitor()
    with suppress(ValueError):
        for reading in reader.read(Message("x", _mutated(rng, rng.choice(_PAYLOADS)), 0.0)):
            monitor.observe(reading.signal, reading.value, reading.time)
    Monitor.from_bytes(monitor.to_bytes())


def field_paths(rng, folder):
    text = _mutated(rng, b'a[].b[k=v][0]["c.d"]').decode(errors="replace")
    with suppress(ValueError):
        FieldPath(text).find({"a": [{"b": [{"k": "v"}, [1], None]}, 2], "k": {"c.d": 1}})


def tables(rng, folder):
    path, monitor = folder / "fuzzed", Monitor(max_delay=1, depth=1)
    path.write_bytes(_mutated(rng, rng.choice(_TABLES)))
    try:
        with closing(
            SignalFiles([path], rng.choice([["a", "b"], ["a", "b"], None]), FileOptions())
        ) as files:
            for batch in files.batches():
                if len(files.names) == 2:
                    feed_batch(monitor, *batch)
            files.keep_one_pace()
            files.clock_doubts(1.0)
            files.summaries[0].sentence()
    except ValueError as error:
        if str(path) not in str(error) and "label" not in str(error):
            raise
    monitor.flush()
    monitor.report().sentence()


@cache
def _saved(name, rows):
    target = stateful.new(name, rows)
    return type(target), target.to_bytes()


def _slots(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from _slots(value)


def saved_state(rng, folder):
    """Forged content under a valid checksum: it must be refused, or be safe to go on with."""
    name, rows = rng.choice(list(stateful.OBJECTS)), rng.choice([20, stateful.SAVED_AT])
    cls, data = _saved(name, rows)
    content = unpack(cls._kind, data)
    for _ in range(rng.choice([1, 1, 3])):
        holder, key = rng.choice(list(_slots(content)))
        value = holder[key]
        if isinstance(value, np.ndarray) and value.size and rng.random() < 0.8:
            with np.errstate(all="ignore"):
                odd = np.array(rng.choice(_FLOATS if value.dtype.kind == "f" else _NUMBERS))
                value[rng.choice([rng.randrange(value.size), slice(None)])] = odd.astype(
                    value.dtype
                )
        else:
            alike = {int: _NUMBERS, float: _FLOATS}.get(type(value), ())
            holder[key] = rng.choice([*alike, *alike, None, "x", [], {}, 3, np.zeros(3)])
    try:
        restored = cls.from_bytes(pack(cls._kind, content))
    except StateError:
        return
    with np.errstate(all="ignore"), suppress(ValueError):
        stateful.advanced(name, restored, rows, rows + 300)
        stateful.reading(name, restored)
        restored.to_bytes()


FUZZERS = {fuzzer.__name__: fuzzer for fuzzer in (payloads, field_paths, tables, saved_state)}


def run(name, seed, folder):
    FUZZERS[name](random.Random(seed), folder)
