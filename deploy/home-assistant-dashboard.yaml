# Paste this into the raw configuration editor of a new, empty dashboard.
# Marking it "Admin only" hides no entity: every account can read them all, and set the mode.
# With another [mqtt] prefix than "emu", change the entities' names to match.
title: emu
views:
  - title: Privacy
    path: emu
    icon: mdi:shield-home
    cards:
      - type: vertical-stack
        cards:
          - type: statistics-graph # means, since a supplier reads the meter only every so often
            title: Your supplier's view
            chart_type: line
            period: hour
            days_to_show: 2
            stat_types: [mean]
            entities:
              - entity: sensor.emu_meter
                name: What your supplier sees
              - entity: sensor.emu_load
                name: What your house used
          - type: history-graph
            title: The last hour
            hours_to_show: 1
            entities:
              - entity: sensor.emu_meter
                name: Meter
              - entity: sensor.emu_load
                name: House
              - entity: sensor.emu_solar
                name: Solar
              - entity: sensor.emu_battery_power
                name: Battery
          - type: entities
            title: Control
            entities:
              - entity: select.emu_mode
                name: Mode
              - entity: sensor.emu_override
                name: Override
              - entity: button.emu_override_clear
                name: End overrides
              - entity: number.emu_privacy
                name: Privacy
              - entity: sensor.emu_status
                name: Status
              - entity: sensor.emu_cause
                name: Cause
              - entity: sensor.emu_hidden_today
                name: Time hidden today
              - entity: binary_sensor.emu_dry_run
                name: Dry run
      - type: vertical-stack
        cards:
          - type: markdown
            title: The plan
            content: |
              {% set slots = state_attr('sensor.emu_planned_slots', 'slots') or [] %}
              {% if slots %}
              Now: **{{ states('sensor.emu_plan') }}**, at {{ states('sensor.emu_charge') | round(0, default='?') }} % charge.

              | From | Action | Price | Sun | Meter | Planned charge |
              |:--|:--|--:|--:|--:|--:|
              {% for slot in slots -%}
              {% if loop.index0 % 4 == 0 or slot.action != loop.previtem.action -%}
              | {{ (slot.start | as_datetime | as_local).strftime('%H:%M') }} | {{ slot.action }} | {{ '%.2f' % slot.import_price }} | {{ slot.solar_w }}&nbsp;W | {{ slot.target_w }}&nbsp;W | {{ slot.soc_pct }}&nbsp;% |
              {% endif -%}
              {% endfor %}
              {% else %}
              There is no plan at the moment. Only the everyday policy makes one.
              {% endif %}
          - type: entities
            title: Money
            entities:
              - entity: sensor.emu_savings_today
                name: Saved today
              - entity: sensor.emu_savings
                name: Saved against no battery
              - entity: sensor.emu_savings_vs_self_consumption
                name: Against self-consumption
              - entity: sensor.emu_import_price
                name: Price to buy
              - entity: sensor.emu_export_price
                name: Price to sell
  - title: Days
    path: days
    icon: mdi:chart-bar
    cards:
      - type: statistics-graph
        title: Saved each day
        chart_type: bar
        period: day
        days_to_show: 30
        stat_types: [change]
        entities:
          - sensor.emu_savings
          - sensor.emu_savings_vs_self_consumption
      - type: statistics-graph
        title: Bought and sold each day
        chart_type: bar
        period: day
        days_to_show: 30
        stat_types: [change]
        entities:
          - sensor.emu_grid_import
          - sensor.emu_grid_export
      - type: statistics-graph
        title: Energy lost each day
        chart_type: bar
        period: day
        days_to_show: 30
        stat_types: [change]
        entities:
          - sensor.emu_loss
