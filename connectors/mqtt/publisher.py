"""MQTT as a place to publish."""

from __future__ import annotations

import asyncio
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from streamdi.connectors.feed import Address, cancel
from streamdi.connectors.mqtt.link import Link, SubscriptionError

if TYPE_CHECKING:
    import aiomqtt

log = logging.getLogger("streamdi.mqtt")


class MqttPublisher:
    """Publishes to TOPIC/reports and TOPIC/events. No name or key becomes part of a topic."""

    def __init__(self, address: Address, topic: str | None = None) -> None:
        self._link = Link(address, publishes=True)
        topics = [topic] if topic else address.topics
        if len(topics) != 1 or {"+", "#"} & set(topics[0]):
            raise ValueError("publishing needs one topic, without wildcards")
        self.topics = f"{topics[0]}/reports", f"{topics[0]}/events"
        self._client_id = address.options.get("client_id") or f"streamdi-{secrets.token_hex(6)}"
        self._takes_reports = self._has_warned = self._has_connected = False
        self.holdups = self._link.holdups

    async def __aenter__(self) -> Self:
        connecting = self._link.keep_connected(self._client_id, on_connect=self._learn_qos)
        self._task = asyncio.create_task(connecting)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await cancel(self._task, Exception)

    async def _learn_qos(self, client: aiomqtt.Client) -> None:
        link = self._link
        # Under 3.1.1 a broker just hangs up on too high a QoS. Only a subscription tells its limit.
        if self._has_connected and not link.is_version_5:
            with suppress(SubscriptionError):
                link.most_qos = await link.subscribe(client, [self.topics[1]], 1)
                await client.unsubscribe(self.topics[1])
        self._has_connected = True
        if not link.most_qos and not self._has_warned:
            self._has_warned = True
            log.warning("%s takes only QoS 0, so a published event can be lost", link.address)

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
