"""home_assistant_core.py mqtt|nut PORT HTTP_PORT: Home Assistant's core and one integration.

It runs under Home Assistant's own Python, keeps its storage in the current folder, and keeps
entities.json there up to date. `hass` would also load analytics and install packages.
"""

import asyncio
import json
import logging
import signal
import sys
from pathlib import Path
from unittest.mock import patch

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component

NUT_SERVER = {"host": "127.0.0.1", "username": "homeassistant", "password": "any"}


async def enable_runtime(hass: core.HomeAssistant, entry_id: str) -> None:
    """The NUT integration makes this sensor disabled, and its owner has to enable it."""
    registry = entity_registry.async_get(hass)
    for entry in entity_registry.async_entries_for_config_entry(registry, entry_id):
        if entry.unique_id.endswith("battery.runtime"):
            registry.async_update_entity(entry.entity_id, disabled_by=None)
    assert await hass.config_entries.async_reload(entry_id)


async def start(domain: str, port: int, http_port: int) -> core.HomeAssistant:
    Path("configuration.yaml").touch()
    hass = core.HomeAssistant(str(Path.cwd()))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    http = {"server_host": "127.0.0.1", "server_port": http_port}
    assert await async_setup_component(hass, "homeassistant", {})
    assert await async_setup_component(hass, "http", {"http": http})
    await hass.async_start()
    if hass.config_entries.async_entries(domain):
        assert await async_setup_component(hass, domain, {})
    else:
        flow = hass.config_entries.flow
        form = await flow.async_init(domain, context={"source": "user"})
        server = {"broker": "127.0.0.1"} if domain == "mqtt" else NUT_SERVER
        result = await flow.async_configure(form["flow_id"], {**server, "port": port})
        assert result["type"] == "create_entry", result
        if domain == "nut":
            await enable_runtime(hass, result["result"].entry_id)
    return hass


def write_entities(hass: core.HomeAssistant) -> None:
    devices = device_registry.async_get(hass).devices
    entities = [
        {
            "entity_id": entry.entity_id,
            "unique_id": entry.unique_id,
            "name": entry.original_name,
            "device": devices[entry.device_id].name if entry.device_id in devices else None,
            "category": entry.entity_category,
            "state": state.state if (state := hass.states.get(entry.entity_id)) else None,
            "attributes": dict(state.attributes) if state else {},
        }
        for entry in entity_registry.async_get(hass).entities.values()
    ]
    draft = Path("entities.new")
    draft.write_text(json.dumps(entities))
    draft.replace("entities.json")


async def main() -> None:
    hass = await start(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    write_entities(hass)
    print("ready", flush=True)
    while not stopping.is_set():
        await asyncio.sleep(0.2)
        write_entities(hass)
    await hass.async_stop()


logging.basicConfig(level=logging.WARNING)
logging.getLogger("aiohttp_fast_zlib").setLevel(logging.ERROR)  # it wishes for a faster zlib
# Its MQTT integration warns of its own locking when it loads two platforms at once on a busy host.
logging.getLogger("homeassistant.helpers.frame").addFilter(
    lambda record: "async_forward_entry_setups" not in record.getMessage()
)
# The http component would look up a route to a public address, to learn its own.
with patch("homeassistant.components.network.util.async_get_source_ip", return_value="127.0.0.1"):
    asyncio.run(main())
