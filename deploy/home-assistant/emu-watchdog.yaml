# Hands the battery back when emu goes silent. This is a package: see docs/home-assistant.md.
# It needs script.emu_hand_back, which says how your battery returns to its own control.
# emu checks for all four by their ids, so do not rename them.

timer:
  emu_watchdog: # emu restarts it for as long as it has the battery
    name: emu watchdog
    restore: true

input_boolean:
  emu_has_battery:
    name: emu has battery

automation:
  - id: emu_watchdog
    alias: emu watchdog
    max_exceeded: silent
    trigger:
      - platform: state
        entity_id: timer.emu_watchdog
        to: idle
      - platform: homeassistant # the timer may have run out while Home Assistant was down
        event: start
      - platform: time_pattern # and the last try may have failed
        minutes: /1
    condition:
      - condition: state
        entity_id: input_boolean.emu_has_battery
        state: "on"
      - condition: not
        conditions:
          - condition: state
            entity_id: timer.emu_watchdog
            state: active
    action:
      - service: script.emu_hand_back
      - service: input_boolean.turn_off
        target:
          entity_id: input_boolean.emu_has_battery
