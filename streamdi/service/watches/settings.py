"""The settings of `streamdi watch` and `streamdi worker`, from flags or from a TOML file."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from streamdi._state import arguments_of
from streamdi.connectors.payloads import ARRIVAL, PayloadReader, Selector, offset_seconds
from streamdi.monitor import ADJUSTABLE, CausalGraph, Monitor
from streamdi.prepare import seconds

MAX_SETTINGS_BYTES = 1 << 20

Duration = float | str
_FILE_KEYS = (
    "decimal", "encoding", "signal_column", "value_column", "timezone", "where", "table", "missing",
    "keep_sentinels",
)  # fmt: skip


class Watch(Struct, forbid_unknown_fields=True, kw_only=True, dict=True):
    """One pair, or one graph; with `key`, one of them for each device."""

    name: str = ""
    x: str | None = None
    y: str | None = None
    signals: list[str] = []
    given: list[str] = []
    """Further signals that a pair is conditioned on."""
    time: str | None = None
    time_format: str | None = None
    zone: str | dict[str, str] | None = None
    """One for all the signals, or one by signal."""
    offset: dict[str, Duration] | None = None
    key: str | None = None
    max_keys: Annotated[int, Meta(ge=1)] = 1_000
    expire_after: Duration = "24h"
    wait: Duration | None = None
    settings: dict[str, Any] = {}
    """The monitor's own arguments, which a file gives beside the others."""

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None) or bool(self.signals) == (self.x is not None):
            raise ValueError("give x and y, or else the signals of a graph")
        if self.x is not None and self.x == self.y:
            raise ValueError("x and y must be different signals")
        if self.given and self.signals:
            raise ValueError("given is for a pair: a graph already allows for all its signals")
        if repeated := {self.x, self.y}.intersection(self.given):
            raise ValueError(f"{repeated.pop()!r} is one of the pair, and cannot be given too")
        self.name = self.name or ("graph" if self.signals else f"{self.x} ~ {self.y}")
        allowed = set(inspect.signature(CausalGraph if self.signals else Monitor).parameters)
        if unknown := set(self.settings) - allowed:
            raise ValueError(f"{self.name} has no setting {min(unknown)!r}")
        seconds("expire_after", self.expire_after)
        seconds("wait", self.wait)
        self.new_reader()
        _ = self.meaning  # the monitor refuses bad settings

    @cached_property
    def selectors(self) -> dict[str, str]:
        """By the name that the monitor knows each signal by."""
        if self.signals:
            return {text: text for text in self.signals}
        given = dict(zip(self._given_names, self.given, strict=True))
        return {"x": self.x or "", "y": self.y or "", **given}

    @property
    def _given_names(self) -> list[str]:
        return [f":{text}" if text in ("x", "y") else text for text in self.given]

    @property
    def labels(self) -> list[str]:
        """For a reader: a graph's signals, or a pair without the levels that its topics share."""
        if self.signals:
            return self.signals
        x, y = (
            text.removesuffix(":@").strip(":").split("/") for text in (self.x or "", self.y or "")
        )
        while min(len(x), len(y)) > 1 and x[0] == y[0]:
            del x[0], y[0]
        return ["/".join(x), "/".join(y)]

    def new_monitor(self) -> Monitor | CausalGraph:
        if self.signals:
            return CausalGraph(self.signals, **self.settings)
        return Monitor(given=self._given_names, **self.settings)

    def monitor_from(self, data: bytes) -> Monitor | CausalGraph:
        return (CausalGraph if self.signals else Monitor).from_bytes(data)

    @cached_property
    def zones(self) -> dict[str, str]:
        if isinstance(self.zone, str):
            return dict.fromkeys(self.selectors, self.zone)
        return self.zone or {}

    @cached_property
    def offsets(self) -> dict[str, float]:
        return {name: offset_seconds(offset) for name, offset in (self.offset or {}).items()}

    def new_reader(self, topics: Sequence[str] = ()) -> PayloadReader:
        return PayloadReader(
            self.selectors,
            time=self.time,
            time_format=self.time_format,
            key=self.key,
            topics=topics,
            zone=self.zones,
            offset=self.offsets,
        )

    def new_table_reader(self) -> PayloadReader:
        """For a replayed file, where a signal is a column's name and the time is already read."""
        columns = {name: f':["{column}"]' for name, column in self.selectors.items()}
        key = self.key_column and f'field:["{self.key_column}"]'
        if self.zone:
            raise ValueError("zone is for a live feed: for a file, give a timezone or an offset")
        return PayloadReader(columns, time=ARRIVAL, key=key, offset=self.offsets)

    @property
    def key_column(self) -> str | None:
        return self.key and self.key.removeprefix("field:")

    def topics(self, url_has_topics: bool) -> list[str]:
        """The topics that the signals name. A plain word is one only if the URL names none."""
        selectors = map(Selector, self.selectors.values())
        return [
            s.topic
            for s in selectors
            if s.topic and (not url_has_topics or "/" in s.topic or not s.is_either)
        ]

    @cached_property
    def meaning(self) -> dict[str, Any]:
        """All that saved state depends on. "defaults" names the settings that are at theirs."""
        own = {name: getattr(self, name) for name in ("x", "y", "time", "time_format", "key")}
        shifts = {name: offset for name, offset in self.offsets.items() if offset}
        own |= {"zone": self.zones or None, "offset": shifts or None}
        monitor = self.new_monitor()
        arguments, parameters = arguments_of(monitor), inspect.signature(type(monitor)).parameters
        defaults = [name for name, value in arguments.items() if value == parameters[name].default]
        plain: dict[str, Any] = msgspec.json.decode(
            msgspec.json.encode(own | arguments | {"defaults": defaults})
        )
        return plain

    def differences(self, saved: dict[str, Any]) -> list[str]:
        """The saved settings that this watch contradicts.

        A default that has changed since is no difference: saved monitors go on with their own.
        Nor is a setting that they can be `adjusted` to.
        """
        now = self.meaning
        was_default = {*saved["defaults"], *(now.keys() - saved.keys())}
        excused = {"defaults", *ADJUSTABLE, *was_default.intersection(now["defaults"])}
        return [
            f"{name}={saved.get(name)!r}"
            for name in saved | now
            if name not in excused and saved.get(name) != now.get(name)
        ]


class Settings(Struct, forbid_unknown_fields=True, kw_only=True):
    url: str
    watch: list[Watch]
    checkpoint: str | None = None
    checkpoint_every: Duration = 5.0
    report_every: Duration = 1.0
    publish: str | None = None
    serve: bool = False
    listen: str | None = None
    speed: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    signal_column: str | None = None
    value_column: str | None = None
    timezone: str | list[str] = []
    where: str | list[str] = []
    table: str | list[str] = []
    missing: str | int | float | list[str | int | float] = []
    keep_sentinels: bool = False

    def __post_init__(self) -> None:
        seconds("checkpoint_every", self.checkpoint_every)
        seconds("report_every", self.report_every)
        names = [watch.name for watch in self.watch]
        if not names or len(set(names)) < len(names):
            raise ValueError("there must be at least one [[watch]], each with a name of its own")

    @property
    def file_options(self) -> dict[str, Any]:
        """Those that were given, of the keys that say how to read a replayed file."""
        values = {name: getattr(self, name) for name in _FILE_KEYS}
        if not isinstance(self.missing, list):
            values["missing"] = [self.missing]  # 0 counts as given
        return {name: value for name, value in values.items() if value}

    def __repr__(self) -> str:
        return "Settings(...)"  # the URL may hold a password


def settings_from(values: dict[str, Any]) -> Settings:
    """Keys that belong to a watch may also stand at the top, as defaults for every watch."""
    service = {name: value for name, value in values.items() if name in Settings.__struct_fields__}
    shared = {name: value for name, value in values.items() if name not in service}
    tables = service.get("watch", [{}])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError("each watch must be a table under [[watch]]")
    own = set(Watch.__struct_fields__) - {"settings"}
    service["watch"] = [
        {name: value for name, value in merged.items() if name in own}
        | {"settings": {name: value for name, value in merged.items() if name not in own}}
        for merged in (shared | table for table in tables)
    ]
    try:
        return msgspec.convert(service, Settings)
    except msgspec.ValidationError as error:
        suffix = " - at `$.watch[0]`" if len(tables) == 1 else ""
        raise ValueError(str(error).removesuffix(suffix)) from None


def read_settings(path: Path, overrides: dict[str, Any] | None = None) -> Settings:
    with path.open("rb") as file:
        data = file.read(MAX_SETTINGS_BYTES + 1)
    try:
        if len(data) > MAX_SETTINGS_BYTES:
            raise ValueError(f"it has over {MAX_SETTINGS_BYTES:,} bytes")
        values = tomllib.loads(data.decode("utf-8-sig"))
        if isinstance(values.get("checkpoint"), str):
            values["checkpoint"] = str(path.parent / values["checkpoint"])
        return settings_from(values | (overrides or {}))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
