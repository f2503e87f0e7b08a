"""One lasting connection to an MQTT broker, and all that reaches into aiomqtt's private client."""

from __future__ import annotations

import asyncio
import logging
import ssl
from collections.abc import Awaitable, Callable, Sequence
from socket import IPPROTO_TCP, TCP_NODELAY
from typing import Any

from streamdi._extras import require
from streamdi.connectors.feed import USUAL_PORTS, Address, FeedError, back_off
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
OPTIONS = ("qos", "protocol", "client_id", "path", "rebirth", "cafile", "certfile", "keyfile")
TOPICS_AT_ONCE = 8  # AWS IoT takes no more in one request
_NOT_AUTHORISED = 0x87
_REFUSED_LOGIN = (4, 5, 0x86, 0x87, 0x8A, 0x8C)
_TIMEOUT = 5.0
_BURST = 200


class Link:
    """Connects again, with back-off, whenever the connection is lost."""

    def __init__(self, address: Address, publishes: bool = False) -> None:
        unknown = set(address.options) - set(OPTIONS)
        if unknown:
            raise ValueError(
                f"an MQTT URL's options are {', '.join(OPTIONS)}, not {min(unknown)!r}"
            )
        self.address = address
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
        # aiomqtt tells neither whether the session was kept, nor that a message was refused.
        paho: Any = client._client
        on_connect, on_publish = paho.on_connect, paho.on_publish

        def connected(_client: object, data: object, flags: Any, *rest: object) -> None:
            self.session_present = flags.session_present
            on_connect(paho, data, flags, *rest)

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
            try:
                async with client:
                    self._guessing = False
                    if on_connect:
                        await on_connect(client)
                    self.client, delays = client, back_off()
                    self.pause_reading()
                    self.resume_reading()  # with our own reader
                    log.info("connected to %s", self.address)
                    async for _ in client.messages:  # yields nothing; raises when the link is lost
                        pass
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
                delay = next(delays)
                log.warning("%s: %s; trying again in %g s", self.address, error, delay)
                await asyncio.sleep(delay)
            finally:
                self.client = self._paused = None
                client._client._sock_close()  # aiomqtt leaves a refused socket open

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
                await client.publish(topic, payload, qos=qos)
                if self._refusal is not None:
                    cause = f"{self.address} refused to publish on {topic!r}: {self._refusal}"
                    if self._refusal.value == _NOT_AUTHORISED:
                        raise FeedError(cause)
                    log.warning("%s", cause)
                    return False
        except aiomqtt.MqttError:
            return False
        return True

    def send(self, topic: str, payload: bytes) -> bool:
        """At QoS 0, without waiting."""
        return self.client is not None and not self.client._client.publish(topic, payload).rc

    async def subscribe(self, client: aiomqtt.Client, topics: list[str], former: list[str]) -> None:
        for start in range(0, len(topics), TOPICS_AT_ONCE):
            some = topics[start : start + TOPICS_AT_ONCE]
            granted = await client.subscribe([(topic, self.qos) for topic in some])
            for topic, code in zip(some, granted, strict=False):
                if getattr(code, "is_failure", code == 0x80):
                    raise FeedError(f"{self.address} refused the subscription to {topic!r}")
        for topic in former:
            await client.unsubscribe(topic)
            log.warning("no longer reading %r; the monitors keep what it taught them", topic)

    def acknowledge(self, packets: Sequence[tuple[int, int]]) -> None:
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
