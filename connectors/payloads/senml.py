"""SenML (RFC 8428), in which a record leans on the base fields of those before it."""

from __future__ import annotations

from typing import Any

_FIRST_ABSOLUTE_TIME = 2**28  # a smaller time counts from now
_VALUES = ("v", "vb", "vs", "s")
_BASES = {"bn": (str,), "bt": (int, float), "bv": (int, float), "bs": (int, float)}


def is_senml(document: Any) -> bool:
    first = document[0] if type(document) is list and document else None
    return type(first) is dict and (
        "bn" in first or "bt" in first or ("n" in first and not first.keys().isdisjoint(_VALUES))
    )


def resolved(pack: list[Any], arrival: float) -> list[Any]:
    """Each record gains its whole value and `time`, and the value under its name in `fields`."""
    base: dict[str, Any] = {}
    records = []
    for record in pack:
        if type(record) is not dict:
            raise ValueError("a SenML record is not an object")
        base |= {name: record[name] for name in _BASES if type(record.get(name)) in _BASES[name]}
        whole = base | record
        try:
            for name in "v", "s":
                if type(record.get(name)) in (int, float):
                    whole[name] += base.get(f"b{name}", 0)
            if type(record.get("t", 0)) in (int, float):
                time = base.get("bt", 0) + record.get("t", 0)
                if time >= _FIRST_ABSOLUTE_TIME or time < 0:
                    whole.setdefault("time", time if time > 0 else arrival + time)
        except OverflowError:
            raise ValueError("a SenML number is out of range") from None
        if values := [whole[name] for name in _VALUES if name in record]:
            name = str(record.get("n", ""))
            names = filter(None, (name, base.get("bn", "") + name))
            whole.setdefault("fields", dict.fromkeys(names, values[0]))
        records.append(whole)
    return records
