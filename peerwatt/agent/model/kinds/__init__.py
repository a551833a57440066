"""The kinds of device, one to a module. Importing a module makes its table known to home.toml."""

from peerwatt.agent.model.kinds import appliance, battery, car, heat_pump, water_heater

BUILT_IN = (battery.Battery, car.Car, water_heater.WaterHeater, heat_pump.HeatPump, appliance.Appliance)
