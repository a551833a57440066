name: Peerwatt
version: "0.1.0"
slug: peerwatt
description: Trade electricity with your neighbours, and run your battery by the plan
arch: [amd64, aarch64]
homeassistant_api: true
services: ["mqtt:want"]
ingress: true
ingress_port: 8099
panel_icon: mdi:swap-horizontal
ports:
  7401/tcp: 7401
map:
  - type: app_config  # the home's folder
    read_only: false
timeout: 30
# The store of contracts must not be copied in the middle of a write.
backup: cold
options:
  id: null
  contact: null
  address: null
  log_level: info
schema:
  id: str
  contact: str
  address: str
  log_level: list(debug|info|warning)
