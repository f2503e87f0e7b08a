"""The one interface that every feed has."""

from __future__ import annotations

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, AsyncIterator, Iterator, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any, Self

import msgspec

from streamdi.connectors.feed.holdups import Holdups

MAX_BATCH = 2_000
IDLE_SECONDS = 0.05
_CANCEL_AGAIN_SECONDS = 1.0  # time enough for a task to take its leave of a broker


class FeedError(ConnectionError):
    """A failure that trying again will not mend, such as a wrong password."""


class Message(msgspec.Struct, gc=False):
    """One item of a feed: a `payload` on a `topic` at a `time`, perhaps under a `key`."""

    topic: str
    payload: Any
    """Bytes, text, or something already decoded, such as a dict."""
    time: float
    """When it arrived, or the broker's timestamp: seconds since the epoch."""
    key: str | None = None
    retained: bool = False
    """Kept by the broker from before the subscription, and so perhaps old."""
    repeated: bool = False
    """The same bytes came on the same topic before the connection was last lost."""
    received: float | None = None
    """When it arrived, if it came live and `time` is by someone else's clock."""


class Loss(msgspec.Struct, frozen=True):
    """Messages that the broker should have kept for this reader, and did not."""

    cause: str
    messages: int | None = None
    """How many, if that can be known."""
    topics: tuple[str, ...] = ()
    """MQTT filters that cover them, if they were not of the whole feed."""


class Source(ABC):
    """A feed. Open it with `async with`; then read it with `async for`, or by `batch`.

    `async for` acknowledges each batch once the loop has finished with it. To lose nothing in a
    crash, call `batch`, save your state together with `position()`, and then `acknowledge`.
    """

    connected: bool = True
    finished: bool = False
    """Whether the feed has ended and every message was handed out."""
    holding: bool = False
    """Whether messages have come that wait for their turn."""
    problem: str | None = None
    """What keeps messages from being read, in a sentence."""
    holdups: Holdups = Holdups()
    """The same by cause. A feed that can be held up has its own."""
    backlog: int | None = None
    """How many messages the broker lately had that were not yet handed out, if it tells."""
    skipped: Mapping[str, int] = MappingProxyType({})
    """By reason, the messages that came and were not handed out."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:  # noqa: B027
        pass

    @abstractmethod
    async def batch(self) -> list[Message]:
        """The next messages; an empty list if none come within a moment."""

    def position(self) -> Any:
        """Plain values that mark all that was handed out so far."""
        return None

    def progress(self) -> Any:
        """Like `position`, but it may leave out what was so at the last `acknowledge`."""
        return self.position()

    def resume(self, position: Any) -> None:  # noqa: B027
        """Before opening: go on from a saved `position()`, and then each later `progress()`."""

    def loss(self) -> Loss | None:
        """What was lost just after the last batch."""
        return None

    async def acknowledge(self) -> None:  # noqa: B027
        """Tell the broker that everything handed out so far is safe."""

    @property
    def awaits_acknowledgement(self) -> bool:
        """Whether the broker may be holding back messages until `acknowledge`."""
        return False

    async def __aiter__(self) -> AsyncIterator[Message]:
        while not self.finished:
            messages = await self.batch()
            for message in messages:
                yield message
            await self.acknowledge()


class IterableSource(Source):
    """Any async iterable as a feed.

    Parameters
    ----------
    items
        `Message`s, or bare payloads, which get the time now.
    topic
        The topic of a bare payload.
    """

    def __init__(self, items: AsyncIterable[Any], topic: str = "") -> None:
        self._items, self._topic = items, topic
        self._queue: asyncio.Queue[Message] = asyncio.Queue(MAX_BATCH)

    async def __aenter__(self) -> Self:
        self._reader = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._reader.cancel()
        await asyncio.wait([self._reader])

    async def _read(self) -> None:
        async for item in self._items:
            is_message = isinstance(item, Message)
            await self._queue.put(item if is_message else Message(self._topic, item, time.time()))

    async def batch(self) -> list[Message]:
        messages = []
        await asyncio.sleep(0)
        if self._queue.empty():
            if self._reader.done():
                self.finished = True
                self._reader.result()
                return []
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS):
                    messages.append(await self._queue.get())
        return messages + [self._queue.get_nowait() for _ in range(self._queue.qsize())]


def back_off() -> Iterator[float]:
    """Seconds to wait before each further attempt."""
    delay = 0.25
    while True:
        yield delay
        delay = min(2 * delay, 15.0)


async def cancel(task: asyncio.Task[Any], *reported: type[Exception]) -> None:
    """End a task. If it had failed, raise that, unless it is of a kind already `reported`."""
    # Python 3.11's wait_for, which aiomqtt uses, swallows a cancellation that meets its result.
    while task.cancel():
        await asyncio.wait([task], timeout=_CANCEL_AGAIN_SECONDS)
    with suppress(asyncio.CancelledError, *reported):
        await task
