# The package that goes with solaredge.toml and emu-watchdog.yaml. UNTRIED ON HARDWARE.
script:
  emu_hand_back:
    alias: emu hand back
    sequence:
      - wait_template: "{{ has_value('select.solaredge_i1_storage_control_mode') }}"
      - service: select.select_option
        target:
          entity_id: select.solaredge_i1_storage_command_mode
        data:
          option: Maximize Self Consumption
      - service: number.set_value
        target:
          entity_id:
            - number.solaredge_i1_storage_charge_limit
            - number.solaredge_i1_storage_discharge_limit
        data:
          value: 5000 # your battery's rating
