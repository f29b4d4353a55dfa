"""Who has the battery, and what it is told. No I/O, thread or clock: start at `supervisor`."""
