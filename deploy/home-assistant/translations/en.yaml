configuration:
  id:
    name: This home's name
    description: Its id in the community, such as oak.
  contact:
    name: The community's contact
    description: KEY@HOST:PORT, from your organiser.
  address:
    name: Where peers reach this home
    description: >-
      HOST:7401, with your public name and that TCP port forwarded to Home Assistant, or its address in a VPN that all
      members share. Write none to trade only with members that have an address.
  log_level:
    name: Log level
network:
  7401/tcp: Calls from peers
