"""The files that `peerwatt init` writes."""

import math

HOME_TOML = """\
# Your home's devices and limits. This file never leaves the machine.
# Remove the # in front of a table and of its keys to use them. Every table is optional.
# Prices are per kWh in the community's money unit, and shares run from 0 to 1.
version = 1

# Forecasts of load, PV and prices come from series.csv, which is read again for every market.
# Its sample is a made-up day in cents that repeats. Replace it before you trade.
# A flat tariff can stand here instead of in the file:
# [series]
# buy = 30
# sell = 8

# The fuse: the most that may flow through the meter.
# [connection]
# import_kw = 11
# export_kw = 5

# [battery]
# capacity_kwh = 10
# charge_kw = 5
# discharge_kw = 5
# soc_min = 0.1       # never planned below this
# soc_start = 0.5     # for the first market; later ones carry it on or measure it
# soc_end = 0.5       # every plan ends at or above this
# wear_cost = 2       # per kWh in or out

# [ev]
# capacity_kwh = 60
# charge_kw = 7.4
# arrive = 18:00:00   # every day, in the community's time zone
# depart = 07:00:00   # or by day: { weekdays = 07:00:00, saturday = 10:00:00 }
# soc_start = 0.5     # on arrival
# soc_end = 0.7       # at departure

# A hot-water tank. A heat-pump boiler also takes its cop.
# [water_heater]
# litres = 200
# power_kw = 2
# litres_per_day = 120   # at the tap

# A heat pump, and the building that it keeps between min_c and max_c.
# [heat_pump]
# power_kw = 3           # electric
# floor_area_m2 = 120
# min_c = 20
# max_c = 22
# outdoor_c = { daily = { "00:00" = 2, "10:00" = 7, "18:00" = 4 } }   # better a forecast: { file = "weather.csv" }

# Runs once a day, unbroken. Repeat a table in double brackets for several of a kind, cars and batteries too.
# [[appliance]]
# name = "dishwasher"
# power_kw = 1
# hours = 2
# earliest = 20:00:00
# latest = 07:00:00

# Load that may move between slots, within these multiples of the forecast.
# The column `value` of series.csv says what a kWh of it is worth to you.
# [load]
# min_factor = 0.8
# max_factor = 1.3

# Members you will not trade with.
# [peers]
# blocked = ["some-id"]
"""


def sample_series() -> str:
    rows = ["time,load_kw,pv_kw,buy,sell,value"]
    for hour in range(24):
        load_kw = 0.25 + 0.5 * math.exp(-(((hour - 7) / 1.5) ** 2)) + 1.0 * math.exp(-(((hour - 19) / 2.5) ** 2))
        pv_kw = 3 * math.sin(math.pi * (hour - 5.5) / 13) ** 2 if 6 <= hour <= 18 else 0.0
        rows.append(f"{hour:02}:00,{load_kw:.2f},{pv_kw:.2f},{30 if 7 <= hour < 23 else 20},8,60")
    return "\n".join(rows) + "\n"
