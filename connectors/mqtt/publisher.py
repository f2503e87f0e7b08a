"""MQTT as a place to publish."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Sequence
from typing import Self

from streamdi.connectors.feed import Address, cancel
from streamdi.connectors.mqtt.link import Link


class MqttPublisher:
    """Publishes to TOPIC/reports and TOPIC/events. No name or key becomes part of a topic."""

    def __init__(self, address: Address, topic: str | None = None) -> None:
        self._link = Link(address, publishes=True)
        topics = [topic] if topic else address.topics
        if len(topics) != 1 or {"+", "#"} & set(topics[0]):
            raise ValueError("publishing needs one topic, without wildcards")
        self.topics = f"{topics[0]}/reports", f"{topics[0]}/events"
        self._client_id = address.options.get("client_id") or f"streamdi-{secrets.token_hex(6)}"
        self._takes_reports = False

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._link.keep_connected(self._client_id))
        return self

    async def __aexit__(self, *exception: object) -> None:
        await cancel(self._task, Exception)

    async def publish(self, records: Sequence[tuple[str, bytes]], are_events: bool) -> bool:
        """Whether the broker has taken them all."""
        if self._task.done():
            self._task.result()
        # At QoS 0 a refusal is silent, so reports go at 1 until some have been taken.
        qos = int(are_events or not self._takes_reports)
        taken = await self._link.publish(self.topics[are_events], [p for _, p in records], qos)
        if not are_events:
            self._takes_reports = taken
        return taken
