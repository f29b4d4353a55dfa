"""`emu web`: a local page, in a process of its own, that hears the daemon over MQTT."""
