"""What the daemon says of itself: on MQTT, to Home Assistant, in its log and to systemd."""
