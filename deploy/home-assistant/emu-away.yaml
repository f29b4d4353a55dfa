# Switches a dump load off, and frees the panels, when emu goes silent. This is a package: see
# docs/away.md. Put your own entities into the two lines marked, and delete the half that you
# do not use. For a second load, copy its three parts under another name, and give that name as
# the load's watchdog in emu's config.

timer: # emu restarts each for as long as it holds the device
  emu_dump_load:
    restore: true
  emu_solar_limit:
    restore: true

input_boolean: # on while emu holds the device
  emu_dump_load:
  emu_solar_limit:

automation:
  - id: emu_dump_load
    alias: emu dump load
    max_exceeded: silent
    triggers:
      - { trigger: state, entity_id: timer.emu_dump_load, to: idle }
      - { trigger: homeassistant, event: start }
      - { trigger: time_pattern, minutes: /1 } # the last try may have failed
    variables:
      load: switch.water_heater # YOURS: a switch or a number
    conditions:
      - "{{ is_state('input_boolean.emu_dump_load', 'on') }}"
      - "{{ not is_state('timer.emu_dump_load', 'active') }}"
    actions:
      - if: "{{ 'number' in load.split('.')[0] }}"
        then:
          - action: "{{ load.split('.')[0] }}.set_value"
            data: { entity_id: "{{ load }}", value: 0 }
        else:
          - action: homeassistant.turn_off
            data: { entity_id: "{{ load }}" }
      - wait_template: "{{ is_state(load, 'off') or states(load) | float(1) == 0 }}"
        timeout: 30
        continue_on_timeout: false
      - action: input_boolean.turn_off
        target: { entity_id: input_boolean.emu_dump_load }

  - id: emu_solar_limit
    alias: emu solar limit
    max_exceeded: silent
    triggers:
      - { trigger: state, entity_id: timer.emu_solar_limit, to: idle }
      - { trigger: homeassistant, event: start }
      - { trigger: time_pattern, minutes: /1 }
    variables:
      { limit: number.active_power_limit, usual: 100 } # YOURS, with the value that it usually has
    conditions:
      - "{{ is_state('input_boolean.emu_solar_limit', 'on') }}"
      - "{{ not is_state('timer.emu_solar_limit', 'active') }}"
    actions:
      - action: "{{ limit.split('.')[0] }}.set_value"
        data: { entity_id: "{{ limit }}", value: "{{ usual }}" }
      - wait_template: "{{ states(limit) | float(-1) == usual }}"
        timeout: 30
        continue_on_timeout: false
      - action: input_boolean.turn_off
        target: { entity_id: input_boolean.emu_solar_limit }
