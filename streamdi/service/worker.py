"""`streamdi worker`: one of any number of processes that share a fleet's keys."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from streamdi._extras import require
from streamdi.connectors.feed import Address, parse_address, scheme_of
from streamdi.connectors.payloads import decode_payload
from streamdi.prepare import seconds
from streamdi.service.feeds import Feed
from streamdi.service.watches import Settings, loss_record
from streamdi.tables import FieldPath

require("quix", "quixstreams")

from confluent_kafka import KafkaException  # type: ignore[import-untyped]  # noqa: E402
from quixstreams import Application, message_context  # noqa: E402
from quixstreams.dataframe import StreamingDataFrame  # noqa: E402
from quixstreams.exceptions import QuixException  # noqa: E402
from quixstreams.kafka import ConnectionConfig  # noqa: E402

from streamdi.connectors.kafka import (  # noqa: E402
    SCHEMES,
    Skips,
    check_topics,
    client_settings,
    registry_of,
)
from streamdi.service.step import Losses, step_for  # noqa: E402

log = logging.getLogger("streamdi")

# The rest go to producers too, since any of them may bear on how to connect.
_FOR_CONSUMERS = (
    "fetch.", "group.", "queued.", "auto.commit", "enable.auto.", "session.", "heartbeat.",
    "max.poll.", "max.partition.", "partition.assignment.", "isolation.",
)  # fmt: skip


def _decoder(address: Address) -> Callable[[Any], Any]:
    registry = registry_of(address)

    def decode(payload: Any) -> Any:
        while registry and registry.prepare([payload]):
            pass  # it has paused, and said why
        return registry.decode(payload) if registry else payload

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
    records: StreamingDataFrame, field: str, name: str, decode: Callable[[Any], Any]
) -> StreamingDataFrame:
    path = FieldPath(field)

    def key_of(payload: Any) -> str | None:
        try:
            found = path.find(decode_payload(decode(payload)))
        except ValueError:
            return None
        return str(found[0][0]) if found else None

    with_key = records.filter(lambda payload: key_of(payload) is not None)
    return with_key.group_by(
        key_of, name=name, value_serializer="bytes", value_deserializer="bytes"
    )


def build(
    settings: Settings, state_dir: Path, readings_per_report: int, **engine: Any
) -> Application:
    """`engine` holds further arguments of the Quix application."""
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
    client = client_settings(address)
    connection = ConnectionConfig.from_librdkafka_dict(client, ignore_extras=True)
    extras = {
        name: value for name, value in client.items() if name not in connection.as_librdkafka_dict()
    }
    group, reset = extras.pop("group.id", "streamdi"), extras.pop("auto.offset.reset", "earliest")
    group = address.options.get("group") or group
    shared = {name: value for name, value in extras.items() if not name.startswith(_FOR_CONSUMERS)}
    decode = _decoder(address)
    application = Application(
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
    results = application.topic(settings.publish, value_serializer="json")
    for number, watch in enumerate(settings.watch):
        keyed = records
        if watch.key != "record":
            keyed = _keyed_by(records, watch.key_column or "", f"streamdi-{number}", decode)
        step = step_for(watch, readings_per_report, losses)
        keyed.apply(decode).apply(step, stateful=True, metadata=True, expand=True).to_topic(results)
    return application


def run_worker(settings: Settings, state_dir: Path, readings_per_report: int) -> None:
    try:
        build(settings, state_dir, readings_per_report).run()
    except (KafkaException, QuixException) as error:
        raise ConnectionError(f"the worker stopped: {error}") from None
