blueprint:
  name: Peerwatt car through evcc
  description: >-
    Charges a car by Peerwatt's plan, through evcc's MQTT API. Whenever there is no valid setpoint, evcc goes back to
    its own mode and its full current.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    setpoint:
      name: Peerwatt's Car mode
      selector:
        entity:
          filter: { domain: sensor, integration: mqtt }
    loadpoint:
      name: The loadpoint's topic
      default: evcc/loadpoints/1
      selector:
        text:
    phases:
      name: Phases
      default: 3
      selector:
        number: { min: 1, max: 3 }
    max_current:
      name: The full current
      default: 16
      selector:
        number: { min: 6, max: 64, unit_of_measurement: A }
    own_mode:
      name: The mode without a setpoint
      description: Newer releases of evcc say smart for pv.
      default: pv
      selector:
        select:
          options: [pv, smart, now, "off"]

mode: queued

triggers:
  - trigger: state
    entity_id: !input setpoint
  - trigger: homeassistant
    event: start
  # A command is lost while the broker or evcc is away.
  - trigger: time_pattern
    minutes: /5
    id: again

variables:
  setpoint: !input setpoint

# After an hour without a setpoint, evcc is left to its user.
conditions: >-
  {{ trigger.id != 'again' or has_value(setpoint)
     or (states[setpoint] is not none and now() - states[setpoint].last_changed < timedelta(hours=1)) }}

actions:
  - variables:
      loadpoint: !input loadpoint
      phases: !input phases
      max_current: !input max_current
      own_mode: !input own_mode
      amperes: "{{ (state_attr(setpoint, 'power_kw') | float(0) * 1000 / 230 / phases) | round(1) }}"
  # No charger goes below 6 A. min_charge_kw in home.toml keeps the plan above that.
  - action: mqtt.publish
    data:
      topic: "{{ loadpoint }}/maxCurrent/set"
      payload: "{{ [6, amperes, max_current] | median if is_state(setpoint, 'run') and amperes > 0 else max_current }}"
  - action: mqtt.publish
    data:
      topic: "{{ loadpoint }}/mode/set"
      payload: "{{ ('now' if amperes > 0 else 'off') if states(setpoint) in ['run', 'off'] else own_mode }}"
