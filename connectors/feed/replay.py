"""A file as a feed."""

from __future__ import annotations

import asyncio
import logging
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count as counter
from itertools import islice
from typing import Any, Self

from streamdi._state import count
from streamdi.connectors.feed.source import IDLE_SECONDS, MAX_BATCH, Message, Source
from streamdi.tables import FileOptions, SignalFiles

_LONGEST_PAUSE = 5.0
log = logging.getLogger("streamdi")


class FileSource(Source):
    """Replays any table that `streamdi analyze` reads. Each payload is a dict of `columns`.

    Rows come oldest first, but neither sorted nor merged, and labels as they are written. Rows
    without a time are a second apart. Whatever is guessed or left out is logged.

    Parameters
    ----------
    path
        The file, or "-" for standard input.
    columns
        The names of the signals to replay.
    speed
        How many times faster than real time; None is as fast as possible. No pause lasts over 5 s.
    **options
        The flags that say how to read a file: `time`, `time_format`, `timezone`, `decimal`,
        `encoding`, `signal_column`, `value_column`, `where`, `table`, `header`, `missing`,
        `keep_sentinels`.
    """

    _as_it_stands = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        columns: Sequence[str],
        *,
        speed: float | None = None,
        **options: Any,
    ) -> None:
        if speed is not None and not speed > 0:
            raise ValueError(f"speed must be above 0, not {speed}")
        self._path, self._columns, self._speed = os.fspath(path), list(columns), speed
        self._options = FileOptions(**options)
        self._waiting: deque[Message] = deque()
        self._handed_out = 0
        self._clock: tuple[float, float] | None = None  # a message's time, and when it was due

    async def __aenter__(self) -> Self:
        self._is_open = True
        self._files = SignalFiles(
            [self._path],
            self._columns,
            self._options,
            replay=True,
            every_row=self._as_it_stands,
        )
        try:
            await asyncio.to_thread(self._files.read, self._stop_if_closed)
        except BaseException:
            await self.__aexit__()
            raise
        lines = [(logging.INFO, f"Read {read.sentence()}") for read in self._files.summaries]
        for level, line in lines + [(logging.WARNING, note) for note in self._files.notes]:
            log.log(level, "%s" if line.isprintable() else "%a", line)
        if self._as_it_stands:
            for signal in (signal for file in self._files.files for signal in file.signals):
                signal.keep_as_written()
        self._messages = islice(self._read(), self._handed_out, None)
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._is_open = False
        self._files.close()

    def _stop_if_closed(self, share_read: float) -> None:
        """A thread cannot be cancelled, so it has to notice."""
        if not self._is_open:
            raise asyncio.CancelledError

    def _read(self) -> Iterator[Message]:
        seconds, topic = counter(), os.path.basename(self._path)
        for columns, times, signals in self._files.batches():
            values = [column.tolist() for column in columns]
            if signals is None:
                payloads = [
                    dict(zip(self._columns, row, strict=True)) for row in zip(*values, strict=True)
                ]
            else:
                payloads = [{self._columns[s]: v} for s, v in zip(signals, values[0], strict=True)]
            for payload, when in zip(
                payloads, seconds if times is None else times.tolist(), strict=False
            ):
                yield Message(topic, payload, when)

    def _is_due(self, message: Message) -> bool:
        if self._speed is None:
            return True
        now = time.monotonic()
        last_time, last_due = self._clock or (message.time, now)
        due = last_due + min(max(message.time - last_time, 0) / self._speed, _LONGEST_PAUSE)
        if due <= now:
            self._clock = message.time, due
        return due <= now

    async def batch(self) -> list[Message]:
        if not self._waiting:
            self._waiting.extend(islice(self._messages, MAX_BATCH))
            self.finished = not self._waiting
        await asyncio.sleep(0 if self._speed is None else IDLE_SECONDS)
        messages = []
        while self._waiting and self._is_due(self._waiting[0]):
            messages.append(self._waiting.popleft())
        self._handed_out += len(messages)
        return messages

    def position(self) -> Any:
        return self._handed_out

    def resume(self, position: Any) -> None:
        self._handed_out = count(position)


class WatchedFile(FileSource):
    """For `watch`: rows and labels as `analyze` gives them to a monitor."""

    _as_it_stands = False

    def position(self) -> Any:
        return self._handed_out if self._as_it_stands else [self._handed_out]

    def resume(self, position: Any) -> None:
        # A bare number is release 1's, which took the file as it stands.
        self._as_it_stands = not isinstance(position, list | tuple)
        (rows,) = [position] if self._as_it_stands else position
        super().resume(rows)
