"""The worker's HTTP server. It is up before Kafka is, so that `/healthz` can say what is wrong."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any

import orjson
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from codedcache.errors import InputError
from streams.monitoring.health import Health


def routes(
    health: Health, registry: CollectorRegistry, view: Callable[[str | None], Awaitable[dict[str, Any]]]
) -> list[web.RouteDef]:
    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def healthz(_request: web.Request) -> web.Response:
        problem = health.problem()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    async def live(request: web.Request) -> web.Response:
        shown = await view(request.query.get("cell")) | {"problem": health.problem()}
        return web.Response(body=orjson.dumps(shown), content_type="application/json")

    return [web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/live.json", live)]


@asynccontextmanager
async def serving(host: str, port: int, served: Iterable[web.AbstractRouteDef]) -> AsyncIterator[str]:
    """Serve for the length of the block, and give the address."""
    application = web.Application()
    application.add_routes(served)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"cannot serve on {host}:{port}: {cause}; see --web-host and --web-port"
            ) from error
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
