# A home whose inverter is in Home Assistant over MQTT. home.py plays that inverter.
homeassistant:
  time_zone: Europe/Zurich
  currency: CHF
  country: CH
  packages:
    emu_watchdog: !include emu-watchdog.yaml
    emu_away: !include emu-away.yaml
websocket_api:
api:
config:
frontend:
recorder: {commit_interval: 1}
history:
energy:

mqtt:
  sensor:
    - &power
      name: Grid power
      unique_id: grid_power
      device: &device {identifiers: [inverter], name: Inverter}
      state_topic: inverter/state
      value_template: "{{ value_json.meter_w / 1000 }}"
      unit_of_measurement: kW
      device_class: power
    - <<: *power
      name: Solar power
      unique_id: solar_power
      value_template: "{{ value_json.solar_w / 1000 }}"
    - <<: *power
      name: Battery power
      unique_id: battery_power
      value_template: "{{ value_json.battery_w }}"
      unit_of_measurement: W
    - <<: *power
      name: Battery level
      unique_id: battery_level
      value_template: "{{ value_json.soc_pct }}"
      unit_of_measurement: "%"
      device_class: battery
  switch:
    - {name: Water heater, command_topic: heater/set}
  number:
    - {name: Active power limit, command_topic: panels/limit, unit_of_measurement: "%", min: 0}
    - name: Set point
      unique_id: set_point
      device: *device
      state_topic: inverter/state
      value_template: "{{ value_json.set_point }}"
      command_topic: inverter/set_point
      unit_of_measurement: W
      min: -5000
      max: 5000
  select:
    - name: Mode
      unique_id: mode
      device: *device
      state_topic: inverter/state
      value_template: "{{ value_json.mode }}"
      command_topic: inverter/mode
      options: [Auto, Backup, Remote]

script:
  emu_hand_back:
    sequence:
      - wait_template: "{{ has_value('select.inverter_mode') }}"
      - service: select.select_option
        target: {entity_id: select.inverter_mode}
        data: {option: Auto}
