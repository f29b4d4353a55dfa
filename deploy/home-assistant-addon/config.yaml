name: emu
version: "0" # `make addon` puts in emu's
slug: emu
description: Drives a home battery so that the smart meter stops showing the household
arch: [aarch64, amd64]
stage: experimental
startup: application # starts after Home Assistant, and stops before it
homeassistant_api: true
services: ["mqtt:want"]
uart: true
tmpfs: true # the token and the broker's password stay in memory
timeout: 90 # for a stop: the usual 10 s may cut a release short
map:
  - type: app_config
    read_only: false
options:
  capacity_wh: null
  power_w: null
  dry_run: true
schema:
  capacity_wh: int(100,)
  power_w: int(50,)
  inverter: str?
  profile: str?
  dry_run: bool
