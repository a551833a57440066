homeassistant:
  time_zone: Europe/Berlin
  currency: EUR
  country: DE
logger:
  default: warning
recorder:
  commit_interval: 1
energy:
config:
input_text:
  charge: { initial: "62" }
input_select:
  inverter_mode:
    options: [Self use, Force charge, Force discharge]
input_number:
  charge_power: { min: 0, max: 3000, step: 10, unit_of_measurement: W }
  discharge_power: { min: 0, max: 3, step: 0.1, unit_of_measurement: kW }
automation:
  - id: battery
    use_blueprint:
      path: battery.yaml
      input:
        setpoint: sensor.peerwatt_oak_battery_mode
        charge: sensor.charge
        inverter_mode: input_select.inverter_mode
        self_use_option: Self use
        charge_option: Force charge
        discharge_option: Force discharge
        charge_power: input_number.charge_power
        discharge_power: input_number.discharge_power
  - id: car
    use_blueprint:
      path: evcc.yaml
      input:
        setpoint: sensor.peerwatt_oak_car_mode
