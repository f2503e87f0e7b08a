"""`streamdi worker`: one of any number of processes that share a fleet's keys."""

from __future__ import annotations

import json
import logging
import signal
import sys
import time
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from streamdi._checks import shown
from streamdi._extras import require
from streamdi.connectors.feed import Address, Holdups, Message, back_off, parse_address, scheme_of
from streamdi.connectors.payloads import decode_payload
from streamdi.prepare import seconds
from streamdi.service.feeds import Feed
from streamdi.service.tally import Tally
from streamdi.service.watches import Settings, loss_record
from streamdi.tables import FieldPath

require("quix", "quixstreams")

from confluent_kafka import KafkaError, KafkaException  # type: ignore[import-untyped]  # noqa: E402
from quixstreams import Application, message_context  # noqa: E402
from quixstreams.checkpointing.exceptions import CheckpointProducerTimeout  # noqa: E402
from quixstreams.dataframe import StreamingDataFrame  # noqa: E402
from quixstreams.exceptions import QuixException  # noqa: E402
from quixstreams.kafka import ConnectionConfig  # noqa: E402
from quixstreams.kafka.exceptions import KafkaBrokerUnavailableError  # noqa: E402

from streamdi.connectors.kafka import (  # noqa: E402
    SCHEMES,
    Skips,
    TopicFinder,
    check_topics,
    client_settings,
    refusal,
    registry_of,
)
from streamdi.service.step import Losses, step_for  # noqa: E402

log = logging.getLogger("streamdi")

# The rest go to producers too, since any of them may bear on how to connect.
_FOR_CONSUMERS = (
    "fetch.", "group.", "queued.", "auto.commit", "enable.auto.", "session.", "heartbeat.",
    "max.poll.", "max.partition.", "partition.assignment.", "isolation.",
)  # fmt: skip


_PASSING_CODES = {
    KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE,
    KafkaError._MSG_TIMED_OUT, KafkaError._ALL_BROKERS_DOWN, KafkaError._RESOLVE,
    KafkaError._WAIT_COORD, KafkaError._ASSIGNMENT_LOST, KafkaError._MAX_POLL_EXCEEDED,
    KafkaError.UNKNOWN_MEMBER_ID, KafkaError.ILLEGAL_GENERATION, KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR, KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS, KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.NOT_ENOUGH_REPLICAS,
    KafkaError.REQUEST_TIMED_OUT, KafkaError.NETWORK_EXCEPTION,
    KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION,
}  # fmt: skip
"""What an outage gives, or the loss of the worker's place in its group that follows from one."""
_PASSING_ERRORS = CheckpointProducerTimeout, KafkaBrokerUnavailableError
_SETTLED_SECONDS = 60.0  # a run as long as this was no failure to start

Decode = Callable[[Any, Any, int, Any], Any]
"""Takes a record's value, key, timestamp and headers."""


class _Application(Application):
    was_asked_to_stop = False

    def stop(self, fail: bool = False) -> None:
        self.was_asked_to_stop |= not fail
        super().stop(fail)


def _decoder(address: Address) -> Decode | None:
    registry = registry_of(address, Holdups())
    if registry is None:
        return None

    def decode(payload: Any, _key: Any, _timestamp: int, headers: Any) -> Any:
        while not registry.prepare([(payload, headers)]):
            pass  # it has paused, and said why
        return registry.decode(payload, headers)

    return decode


def _loss_teller(
    application: Application, settings: Settings, skips: Skips, losses: Losses
) -> Callable[[Any], None]:
    def tell(_payload: Any) -> None:
        context = message_context()
        place = context.topic, context.partition
        if loss := skips.before(place, context.offset):
            log.warning("messages were lost: %s", loss.cause)
            losses[place] = time.time_ns()
            # Delivered before the record's offset can be committed.
            with application.get_producer() as producer:
                for watch in settings.watch:
                    record = json.dumps(loss_record(watch, loss))
                    producer.produce(settings.publish or "", record, watch.name)

    return tell


def _keyed_by(
    records: StreamingDataFrame, field: str, name: str, decode: Decode | None, tally: Tally
) -> StreamingDataFrame:
    path, key = FieldPath(field), ""

    def has_key(payload: Any, *metadata: Any) -> bool:
        nonlocal key
        try:
            found = path.find(decode_payload(decode(payload, *metadata) if decode else payload))
            if not found or found[0][0] is None or isinstance(found[0][0], dict | list):
                raise ValueError("the message has no key")
        except (ValueError, TypeError) as error:
            tally.malformed(Message(message_context().topic, payload, 0), error, time.monotonic())
            return False
        key = str(found[0][0])
        return True

    # A record passes through both before the next one comes.
    return records.filter(has_key, metadata=True).group_by(
        lambda _: key, name=name, value_serializer="bytes", value_deserializer="bytes"
    )


def _checked(settings: Settings) -> tuple[Address, list[str], str]:
    """The broker, the topics to read, and the group."""
    if scheme_of(settings.url) != "kafka":
        raise ValueError("a worker needs a url that starts with kafka://")
    if not settings.publish or "://" in settings.publish:
        raise ValueError('a worker needs publish = "TOPIC", on the same cluster, for its reports')
    if any(watch.key in (None, "topic") for watch in settings.watch):
        raise ValueError('a worker needs key = "record" or key = "field:PATH" in each watch')
    address, topics = (
        parse_address(settings.url, SCHEMES),
        list(dict.fromkeys(Feed(settings).topics)),
    )
    check_topics([*topics, settings.publish], address)
    group = address.options.get("group") or address.options.get("group.id", "streamdi")
    return address, topics, group


def build(
    settings: Settings,
    state_dir: Path,
    readings_per_report: int,
    tallies: Mapping[str, Tally] | None = None,
    **engine: Any,
) -> _Application:
    """`tallies` are by the watch's name. `engine` holds further arguments of the application."""
    address, topics, group = _checked(settings)
    client = client_settings(address)
    connection = ConnectionConfig.from_librdkafka_dict(client, ignore_extras=True)
    extras = {
        name: value for name, value in client.items() if name not in connection.as_librdkafka_dict()
    }
    extras.pop("group.id", None)
    reset = extras.pop("auto.offset.reset", "earliest")
    shared = {name: value for name, value in extras.items() if not name.startswith(_FOR_CONSUMERS)}
    decode = _decoder(address)
    application = _Application(
        connection,
        consumer_group=group,
        auto_offset_reset=reset,
        producer_extra_config=shared | engine.pop("producer_extra_config", {}),
        commit_interval=seconds("checkpoint_every", settings.checkpoint_every) or 0,
        consumer_extra_config={"fetch.queue.backoff.ms": 10} | extras,
        state_dir=state_dir,
        **engine,
    )
    frames = [
        application.dataframe(application.topic(t, value_deserializer="bytes")) for t in topics
    ]
    records = reduce(lambda first, second: first.concat(second), frames)
    losses: Losses = {}
    skips = Skips(client | {"group.id": group})
    records = records.update(_loss_teller(application, settings, skips, losses))
    results = application.topic(settings.publish or "", value_serializer="json")
    for number, watch in enumerate(settings.watch):
        keyed, tally = records, tallies[watch.name] if tallies else Tally()
        if watch.key != "record":
            keyed = _keyed_by(records, watch.key_column or "", f"streamdi-{number}", decode, tally)
        if decode:
            keyed = keyed.apply(decode, metadata=True)
        step = step_for(watch, readings_per_report, losses, tally)
        keyed.apply(step, stateful=True, metadata=True, expand=True).to_topic(results)
    return application


def _kafka_error(error: BaseException | None) -> Any:
    """librdkafka's own, from under Quix's."""
    while error is not None:
        for found in (getattr(error, "error", None), *error.args):
            if isinstance(found, KafkaError):
                return found
        error = error.__cause__ or error.__context__
    return None


def run_worker(settings: Settings, state_dir: Path, readings_per_report: int) -> None:
    """Quix gives up after an outage. Its state is safe, so it is started again."""
    address, topics, group = _checked(settings)
    tallies, delays = {watch.name: Tally() for watch in settings.watch}, back_off()
    try:
        while True:
            application, started = None, time.monotonic()
            for number in signal.SIGINT, signal.SIGTERM:  # Quix sets its own while it runs
                signal.signal(number, lambda *_: sys.exit(0))
            TopicFinder(address).wait_for(topics)  # Quix would create a mistyped one
            try:
                application = build(settings, state_dir, readings_per_report, tallies)
                application.run()
                return
            except (KafkaException, QuixException) as error:
                cause = _kafka_error(error)
                if final := cause and refusal(cause, address, group):
                    raise final from None
                passes = isinstance(error, _PASSING_ERRORS) or (
                    cause and cause.code() in _PASSING_CODES
                )
                if not passes or (application and application.was_asked_to_stop):
                    raise ConnectionError(f"the worker stopped: {error}") from None
                log.warning("the worker starts again from what it last committed: %s", error)
            delays = back_off() if time.monotonic() - started > _SETTLED_SECONDS else delays
            time.sleep(next(delays))
    finally:
        for name, tally in tallies.items():
            if tally.used or any(tally.skipped.values()):
                log.info("%s %s", shown(name), tally.sentence())
