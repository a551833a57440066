blueprint:
  name: Peerwatt battery
  description: >-
    Runs a battery by Peerwatt's plan, through its inverter's own entities. Whenever there is no valid setpoint, the
    inverter goes back to self-use. An entity is written only when it has to change.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    setpoint:
      name: Peerwatt's Battery mode
      selector:
        entity:
          filter: { domain: sensor, integration: mqtt }
    charge:
      name: State of charge
      description: In per cent.
      selector:
        entity:
          filter: { domain: sensor }
    inverter_mode:
      name: The inverter's mode
      selector:
        entity:
          filter: { domain: [select, input_select] }
    self_use_option:
      name: Its option for self-use
      selector:
        text:
    charge_option:
      name: Its option for forced charging
      selector:
        text:
    discharge_option:
      name: Its option for forced discharging
      selector:
        text:
    charge_power:
      name: The power of forced charging
      description: In W or kW, as the entity says.
      selector:
        entity:
          filter: { domain: [number, input_number] }
    discharge_power:
      name: The power of forced discharging
      description: It may be the same entity.
      selector:
        entity:
          filter: { domain: [number, input_number] }
    optional:
      name: If the inverter has them
      collapsed: true
      input:
        hold_option:
          name: An option that stores the surplus but does not discharge
          description: Without it, the battery is held by forced charging at no power.
          default: ""
          selector:
            text:
        feed_in_option:
          name: An option that feeds the surplus in before charging
          description: Without it, the battery stays in self-use.
          default: ""
          selector:
            text:
        meter_setpoint:
          name: The import that self-use steers to
          description: Firm contracts need it. Without it, they force the battery to its planned power.
          default: ""
          selector:
            entity:
              filter: { domain: [number, input_number] }
        powers_limit_self_use:
          name: The two powers also limit self-use
          description: They are then set to their highest whenever nothing is forced.
          default: false
          selector:
            boolean:

mode: queued
max_exceeded: silent

triggers:
  - trigger: state
    entity_id: [!input setpoint, !input charge]
  - trigger: homeassistant
    event: start
  # An inverter that was away, or missed a command, gets it again.
  - trigger: time_pattern
    minutes: /1

actions:
  # Here and not at the top, so that a queued run sees the states of its own time.
  - variables:
      setpoint: !input setpoint
      charge: !input charge
      inverter_mode: !input inverter_mode
      charge_power: !input charge_power
      discharge_power: !input discharge_power
      meter_setpoint: !input meter_setpoint
      powers_limit_self_use: !input powers_limit_self_use
      options:
        self_use: !input self_use_option
        charge: !input charge_option
        discharge: !input discharge_option
        hold: !input hold_option
        feed_in: !input feed_in_option
      planned: "{{ states(setpoint) }}"
      is_valid: "{{ planned in ['self_use', 'hold', 'charge', 'export', 'feed_in'] and is_number(states(charge)) }}"
      planned_kw: "{{ state_attr(setpoint, 'power_kw') | float(0) }}"
      meter_kw: "{{ state_attr(setpoint, 'meter_kw') | float(0) if is_valid else 0 }}"
      above_level: "{{ states(charge) | float(0) - state_attr(setpoint, 'level_percent') | float(0) }}"
      task: >-
        {% if not is_valid %} self_use
        {% elif planned == 'export' %} discharge
        {% elif planned == 'charge' and above_level < 0 %} charge
        {% elif meter_kw | abs > 0.05 and not meter_setpoint %} {{ 'discharge' if planned_kw < 0 else 'charge' }}
        {% elif planned in ['hold', 'charge'] and above_level < 1 %} hold
        {% elif planned == 'feed_in' and above_level > -1 and options.feed_in %} feed_in
        {% else %} self_use
        {% endif %}
      option: "{{ options[task] or options.charge }}"
      kilowatts: >-
        {% set steered = [[meter_setpoint, meter_kw]] if meter_setpoint else [] %}
        {% if task == 'charge' %} {{ steered + [[charge_power, [planned_kw, 0] | max]] }}
        {% elif task == 'discharge' %} {{ steered + [[discharge_power, [-planned_kw, 0] | max]] }}
        {% elif not options[task] %} {{ steered + [[charge_power, 0]] }}
        {% elif powers_limit_self_use %} {{ steered + [[charge_power, 1000], [discharge_power, 1000]] }}
        {% else %} {{ steered }}
        {% endif %}
  - repeat:
      for_each: "{{ kilowatts }}"
      sequence:
        - variables:
            entity: "{{ repeat.item[0] }}"
            value: >-
              {% set wanted = repeat.item[1] * (1 if state_attr(entity, 'unit_of_measurement') == 'kW' else 1000) %}
              {% set step = state_attr(entity, 'step') | float(1) %}
              {% set bounds = [state_attr(entity, 'min') | float(0), state_attr(entity, 'max') | float(0)] %}
              {{ (bounds + [(wanted / step) | round * step]) | median | round(3) }}
        - if: "{{ has_value(entity) and states(entity) | float(none) != value }}"
          then:
            - action: "{{ entity.split('.')[0] }}.set_value"
              target:
                entity_id: "{{ entity }}"
              data:
                value: "{{ value }}"
              continue_on_error: true
  - if: "{{ has_value(inverter_mode) and states(inverter_mode) != option | string }}"
    then:
      - action: "{{ inverter_mode.split('.')[0] }}.select_option"
        target:
          entity_id: "{{ inverter_mode }}"
        data:
          option: "{{ option }}"
