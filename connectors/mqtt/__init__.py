"""MQTT, in and out."""

from streamdi.connectors.mqtt.client import MqttPublisher, MqttSource

__all__ = ["MqttPublisher", "MqttSource"]
