# mypy: disable-error-code="import-not-found, call-arg, misc"
"""Home Assistant loads no entry of an integration without this."""

from homeassistant.config_entries import ConfigFlow


class Flow(ConfigFlow, domain="house"):
    VERSION = 1
