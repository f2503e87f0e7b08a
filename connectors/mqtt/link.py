"""One lasting connection to an MQTT broker, and all that reaches into aiomqtt's private client."""

from __future__ import annotations

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from socket import IPPROTO_TCP, TCP_NODELAY
from typing import Any

from streamdi._extras import require
from streamdi.connectors.feed import (
    USUAL_PORTS,
    Address,
    Cause,
    FeedError,
    Holdups,
    back_off,
    cancel,
)
from streamdi.connectors.mqtt.packets import Packet, from_paho, usual_packet

require("mqtt", "aiomqtt")

import aiomqtt  # noqa: E402
from aiomqtt.exceptions import MqttConnectError  # noqa: E402
from paho.mqtt.client import MQTT_ERR_SUCCESS  # noqa: E402
from paho.mqtt.packettypes import PacketTypes  # noqa: E402
from paho.mqtt.properties import Properties  # noqa: E402

log = logging.getLogger("streamdi.mqtt")

RECEIVE_MAXIMUM = 5_000
SCHEMES = ("mqtt", "mqtts", "ws", "wss")
OPTIONS: tuple[str, ...] = ("qos", "protocol", "client_id", "path", "rebirth", "sequence")
OPTIONS += ("ack_wait", "cafile", "certfile", "keyfile")
TOPICS_AT_ONCE = 8  # AWS IoT takes no more in one request
_FIRST_REFUSAL, _NOT_AUTHORISED = 0x80, 0x87
_REFUSED_LOGIN = (4, 5, 0x86, 0x87, 0x8A, 0x8C)
_TIMEOUT = 5.0
_BURST = 200
_PING = b"\xc0\0"
QUIET_LOOKS, LOOK_SECONDS = 3, 1.0
"""A broker that is quiet for so many looks is pinged, and has as many to answer. They are counted
and not timed, so that a pause of this process is not blamed on the broker."""
BRIEF_SECONDS, BRIEF_CONNECTIONS = 30.0, 3
"""So many connections in a row that the broker accepts and soon closes are no accident. A rival
for the same name comes back within the longest back-off, which is half this time."""


class SubscriptionError(FeedError):
    pass


class Link:
    """Connects again, with back-off, whenever the connection is lost."""

    def __init__(self, address: Address, publishes: bool = False) -> None:
        unknown = set(address.options) - set(OPTIONS)
        if unknown:
            raise ValueError(
                f"an MQTT URL's options are {', '.join(OPTIONS)}, not {min(unknown)!r}"
            )
        self.address, self.holdups = address, Holdups()
        self._cause: Cause = "publish" if publishes else "broker"
        self._name = f"The publish broker {address}" if publishes else f"The broker {address}"
        self.qos = int(address.choice("qos", ("1", "0", "2")))
        protocol = address.choice("protocol", ("auto", "5", "3.1.1"))
        # Version 5 costs the client more, and only pays where there are acknowledgements.
        self._guessing = protocol == "auto"
        self._prefers_5 = publishes or self.qos > 0
        self.is_version_5 = self._prefers_5 if self._guessing else protocol == "5"
        self._path = address.options.get("path", "/mqtt") if "ws" in address.scheme else None
        if "path" in address.options and not self._path:
            raise ValueError("a path needs a URL that starts with ws:// or wss://")
        host, colon, port = address.hosts.rpartition(":")
        if not colon or not port.isdigit():
            host, port = address.hosts, str(USUAL_PORTS[address.scheme])
        self._host, self._port = host.strip("[]"), int(port)
        if "," in address.hosts or not 0 < self._port < 65_536:
            raise ValueError("an MQTT URL has one host, and a port from 1 to 65535")
        self._tls = _tls_context(address)
        self.client: aiomqtt.Client | None = None
        self._paused: Any = None
        self._received = 0
        self._refusal: Any = None
        self.session_present = False
        self.most_qos = 2
        """The highest that the broker takes, as far as it has said."""
        self._quiet_looks = self._brief_connections = 0

    def _new_client(self, identifier: str, session_seconds: int) -> aiomqtt.Client:
        versioned: dict[str, Any] = {"clean_session": not session_seconds}
        if self.is_version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = session_seconds
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            versioned = {"clean_start": not session_seconds, "properties": properties}
        client = aiomqtt.Client(
            self._host,
            self._port,
            username=self.address.username,
            password=self.address.password,
            identifier=identifier,
            protocol=aiomqtt.ProtocolVersion.V5
            if self.is_version_5
            else aiomqtt.ProtocolVersion.V311,
            tls_context=self._tls,
            timeout=_TIMEOUT,
            # Otherwise acknowledgements wait for each other.
            socket_options=[(IPPROTO_TCP, TCP_NODELAY, 1)],
            transport="websockets" if self._path else "tcp",
            websocket_path=self._path and "/" + self._path.removeprefix("/"),
            **versioned,
        )
        # Otherwise asyncio logs a disconnection that nothing happened to be awaiting.
        client._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())
        # aiomqtt tells neither whether the session was kept, nor its limits, nor a refusal.
        paho: Any = client._client
        on_connect, on_publish = paho.on_connect, paho.on_publish

        def connected(_client: object, data: object, flags: Any, code: Any, limits: Any) -> None:
            self.session_present = flags.session_present
            self.most_qos = getattr(limits, "MaximumQoS", 2)
            on_connect(paho, data, flags, code, limits)

        def published(_client: object, data: object, mid: int, reason: Any, *rest: object) -> None:
            if reason.is_failure:
                self._refusal = reason
            on_publish(paho, data, mid, reason, *rest)

        paho.on_connect, paho.on_publish = connected, published
        return client

    def _take_over_messages(self, paho: Any, on_message: Callable[[Packet], None]) -> None:
        """aiomqtt acknowledges on receipt, and hides which messages are sent again."""
        handle_in_paho, is_version_5 = paho._handle_publish, self.is_version_5

        def receive(packet: Packet) -> None:
            self._received += 1
            on_message(packet)

        def handle() -> Any:
            raw = paho._in_packet
            if not (packet := usual_packet(raw["command"], raw["packet"], is_version_5)):
                return handle_in_paho()
            receive(packet)
            return MQTT_ERR_SUCCESS

        paho.manual_ack_set(True)
        paho.on_message = lambda _client, _data, message: receive(from_paho(message))
        paho._handle_publish = handle

    async def keep_connected(
        self,
        identifier: str,
        session_seconds: int = 0,
        on_message: Callable[[Packet], None] | None = None,
        before_connect: Callable[[], Awaitable[None]] | None = None,
        on_connect: Callable[[aiomqtt.Client], Awaitable[None]] | None = None,
    ) -> None:
        delays = back_off()
        while True:
            if before_connect:
                await before_connect()
            client = self._new_client(identifier, session_seconds)
            if on_message:
                self._take_over_messages(client._client, on_message)
            connected_at = None
            try:
                async with client:
                    self._guessing, connected_at = False, time.monotonic()
                    if on_connect:
                        await on_connect(client)
                    await self._stay(client)
            except aiomqtt.MqttError as error:
                self.client = None
                self._raise_if_final(error)
                # An old broker may refuse version 5, hang up, or not answer.
                cause = error.__context__
                if self._guessing and (
                    isinstance(cause, TimeoutError) or not isinstance(cause, OSError)
                ):
                    self.is_version_5 = not self.is_version_5
                    if self.is_version_5 != self._prefers_5:
                        continue  # the other version has not been tried in this round
                is_brief = connected_at and time.monotonic() - connected_at < BRIEF_SECONDS
                self._brief_connections = self._brief_connections + 1 if is_brief else 0
                if connected_at and self._brief_connections < BRIEF_CONNECTIONS:
                    delays = back_off()
                self.holdups.begin(self._cause, self._why(error, identifier, bool(connected_at)))
                await asyncio.sleep(next(delays))
            finally:
                self.client = self._paused = None
                client._client._sock_close()  # aiomqtt leaves a refused socket open

    def _why(self, error: aiomqtt.MqttError, identifier: str, was_accepted: bool) -> str:
        if self._brief_connections >= BRIEF_CONNECTIONS:
            return (
                f"{self._name} keeps closing the connection. Most likely another client has the "
                f"client_id {identifier!r}: give each watcher its own, and its own checkpoint."
            )
        if was_accepted:
            return f"{self._name} has gone away; trying again."
        return f"{self._name} cannot be reached ({error}); trying again."

    async def _stay(self, client: aiomqtt.Client) -> None:
        self.client, self._quiet_looks = client, 0
        self.pause_reading()
        self.resume_reading()  # with our own reader
        if self._brief_connections < BRIEF_CONNECTIONS:
            self.holdups.end(self._cause, quietly=True)
            log.info("connected to %s", self.address)
        looking = asyncio.create_task(self._look_for_answers(client._client))
        try:
            async for _ in client.messages:  # yields nothing; raises when the link is lost
                pass
        finally:
            self.client = None
            await cancel(looking)

    async def _look_for_answers(self, paho: Any) -> None:
        """MQTT's own keep-alive takes two minutes to notice a broker that hangs or is cut off."""
        settled_at = time.monotonic() + BRIEF_SECONDS * (
            self._brief_connections >= BRIEF_CONNECTIONS
        )
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            self._quiet_looks = 0 if self._paused else self._quiet_looks + 1
            if self._quiet_looks == QUIET_LOOKS and paho.socket() and not paho.want_write():
                with suppress(OSError):  # between packets, since paho has none half written
                    paho.socket().send(_PING)
            if self._quiet_looks >= 2 * QUIET_LOOKS:
                self.holdups.begin(self._cause, f"{self._name} does not answer.")
            elif time.monotonic() >= settled_at:
                self.holdups.end(self._cause)

    def _raise_if_final(self, error: aiomqtt.MqttError) -> None:
        if (
            isinstance(error, MqttConnectError)
            and getattr(error.rc, "value", error.rc) in _REFUSED_LOGIN
        ):
            raise FeedError(f"{self.address} refused the user name or password") from None
        if isinstance(error.__context__, ssl.SSLCertVerificationError):
            raise FeedError(
                f"{self.address} has a certificate that cannot be trusted "
                f"({error.__context__.verify_message}): name its authority with ?cafile=PATH"
            ) from None

    async def publish(self, topic: str, payloads: list[bytes], qos: int) -> bool:
        if not (client := self.client):
            return False
        try:
            for payload in payloads:
                self._refusal = None
                await client.publish(topic, payload, qos=min(qos, self.most_qos))
                if self._refusal is not None:
                    cause = f"{self.address} refused to publish on {topic!r}: {self._refusal}"
                    if self._refusal.value == _NOT_AUTHORISED:
                        raise FeedError(cause)
                    self.holdups.begin(self._cause, f"{cause}.", topic)
                    return False
        except aiomqtt.MqttError:
            return False
        self.holdups.end(self._cause, topic)
        return True

    def send(self, topic: str, payload: bytes) -> bool:
        """At QoS 0, without waiting."""
        return self.client is not None and not self.client._client.publish(topic, payload).rc

    async def subscribe(self, client: aiomqtt.Client, topics: list[str], qos: int) -> int:
        """Returns the lowest QoS that was granted."""
        lowest = qos
        for start in range(0, len(topics), TOPICS_AT_ONCE):
            some = topics[start : start + TOPICS_AT_ONCE]
            granted = await client.subscribe([(topic, qos) for topic in some])
            for topic, code in zip(some, granted, strict=False):
                number: Any = getattr(code, "value", code)
                if number >= _FIRST_REFUSAL:
                    raise SubscriptionError(f"{self.address} refused the subscription to {topic!r}")
                lowest = min(lowest, number)
        return lowest

    def acknowledge(self, packets: Iterable[tuple[int, int]]) -> None:
        """Each is a packet's identifier and its QoS."""
        if self.client:
            for identifier, qos in packets:
                self.client._client.ack(identifier, qos)

    def pause_reading(self) -> None:
        """Leave further messages in the socket, so that TCP holds the broker back."""
        socket = self.client._client.socket() if self.client else None
        if socket and not self._paused:
            self._paused = socket
            asyncio.get_running_loop().remove_reader(socket.fileno())

    def resume_reading(self) -> None:
        if self._paused and self.client:
            paho, socket, self._paused = self.client._client, self._paused, None
            if socket is paho.socket() and socket:
                asyncio.get_running_loop().add_reader(socket.fileno(), self._read, paho, socket)
                self._read(paho, socket)  # TLS may hold bytes that the socket no longer signals

    def _read(self, paho: Any, socket: Any) -> None:
        """Like aiomqtt's reader, but takes a whole burst in one turn of the event loop."""
        self._quiet_looks = 0
        for _ in range(_BURST):
            if paho.socket() is not socket or self._paused:
                return
            received = self._received
            paho.loop_read()
            if received == self._received and not _has_buffered(socket):
                return
        asyncio.get_running_loop().call_soon(self._read, paho, socket)


def _has_buffered(socket: Any) -> bool:
    return hasattr(socket, "pending") and socket.pending() > 0


def _tls_context(address: Address) -> ssl.SSLContext | None:
    files = {name: address.options.get(name) for name in ("cafile", "certfile", "keyfile")}
    if address.scheme not in ("mqtts", "wss"):
        if any(files.values()):
            raise ValueError("certificates need a URL that starts with mqtts:// or wss://")
        return None
    try:
        context = ssl.create_default_context(cafile=files["cafile"])
        if files["certfile"]:
            context.load_cert_chain(files["certfile"], files["keyfile"])
    except OSError as error:
        named = ", ".join(filter(None, files.values()))
        raise ValueError(f"cannot load the certificates {named}: {error}") from None
    return context
