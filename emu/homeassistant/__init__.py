"""Readings, history and a battery through Home Assistant's WebSocket API."""
