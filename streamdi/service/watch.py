"""`streamdi watch`."""

from __future__ import annotations

import asyncio
import logging
import signal
import sys
from contextlib import AsyncExitStack
from pathlib import Path

from streamdi.connectors.feed import cancel
from streamdi.service.checkpoint import CheckpointFile
from streamdi.service.outputs import JsonLines
from streamdi.service.service import Service
from streamdi.service.watches import Settings
from streamdi.views import printable

log = logging.getLogger("streamdi")

DEFAULT_PORT = 8750


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since the live view replaces it.
        print(f"streamdi: {printable(record.getMessage())}", file=sys.stderr)


def start_logging() -> None:
    log.handlers, log.propagate = [_Log()], False
    log.setLevel(logging.INFO)


async def run_watch(
    settings: Settings, as_json: bool, duration: float | None, idle_limit: float | None = None
) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    async with AsyncExitStack() as stack:
        checkpoint = CheckpointFile(Path(settings.checkpoint)) if settings.checkpoint else None
        service = Service(settings, stack.enter_context(checkpoint) if checkpoint else None)
        if publisher := service.feed.new_publisher():
            await stack.enter_async_context(publisher)
            service.publish_by(publisher)
        address = None
        if settings.serve or settings.listen:
            from streamdi.views import serving

            address = await stack.enter_async_context(
                serving(service, settings.listen or str(DEFAULT_PORT))
            )
        if as_json or not sys.stdout.isatty():
            service.outputs.insert(0, JsonLines(service.progress))
            if address:
                log.info("the dashboard is at %s", address)
        else:
            from streamdi.views import show

            stack.push_async_callback(cancel, asyncio.create_task(show(service, address)))
        if duration:
            loop.call_later(duration, stop.set)
        await service.run(stop, idle_limit)
