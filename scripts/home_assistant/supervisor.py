# mypy: disable-error-code="import-not-found"
"""A stand-in for the Supervisor's proxy, services and ingress. Home Assistant's own Python runs it."""

import asyncio
import sys
from pathlib import Path
from typing import Any

from aiohttp import ClientSession, TCPConnector, web

APP_TOKEN, CORE_TOKEN, INGRESS_FROM = sys.argv[1], Path(sys.argv[2]).read_text(), sys.argv[3]


async def broker(request: Any) -> Any:
    if request.headers.get("Authorization") != f"Bearer {APP_TOKEN}":
        raise web.HTTPUnauthorized
    login = {"username": "addons", "password": "for the broker"}
    return web.json_response({"result": "ok", "data": {"host": "127.0.0.1", "port": 1883, "ssl": False} | login})


async def core(request: Any) -> Any:
    """It checks the app's token, and speaks to Core with its own."""
    app = web.WebSocketResponse()
    await app.prepare(request)
    await app.send_json({"type": "auth_required"})
    if (await app.receive_json()).get("access_token") != APP_TOKEN:
        await app.send_json({"type": "auth_invalid"})
        return app
    async with ClientSession() as session, session.ws_connect("http://127.0.0.1:8123/api/websocket") as real:
        await real.receive_json()
        await real.send_json({"type": "auth", "access_token": CORE_TOKEN})

        async def pass_on(source: Any, sink: Any) -> None:
            async for message in source:
                await sink.send_str(message.data)
            await sink.close()

        await asyncio.gather(pass_on(app, real), pass_on(real, app))
    return app


async def ingress(request: Any) -> Any:
    headers = {"X-Ingress-Path": "/api/hassio_ingress/token", "Host": "homeassistant.local:8123"}
    url = f"http://127.0.0.1:8099/{request.match_info['rest']}"
    async with (
        ClientSession(connector=TCPConnector(local_addr=(INGRESS_FROM, 0))) as session,
        session.get(url, headers=headers, params=request.query) as answer,
    ):
        return web.Response(status=answer.status, body=await answer.read(), content_type=answer.content_type)


server = web.Application()
server.router.add_get("/services/mqtt", broker)
server.router.add_get("/core/websocket", core)
server.router.add_get("/api/hassio_ingress/token/{rest:.*}", ingress)
web.run_app(server, host="127.0.0.1", port=80)
