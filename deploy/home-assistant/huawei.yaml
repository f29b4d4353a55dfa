# The package that goes with huawei.toml and emu-watchdog.yaml. UNTRIED ON HARDWARE.
script:
  emu_hand_back:
    alias: emu hand back
    sequence:
      - wait_template: "{{ has_value('sensor.batteries_charge_discharge_power') }}"
      - service: huawei_solar.stop_forcible_charge
        data:
          device_id: DEVICE
