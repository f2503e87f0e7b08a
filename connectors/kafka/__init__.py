"""Kafka, in and out."""

from streamdi.connectors.kafka.client import (
    SCHEMES,
    KafkaPublisher,
    KafkaSource,
    check_topics,
    client_settings,
)

__all__ = ["SCHEMES", "KafkaPublisher", "KafkaSource", "check_topics", "client_settings"]
