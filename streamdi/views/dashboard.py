"""The read-only web server: the page, the report, metrics and health."""

from __future__ import annotations

import ipaddress
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from urllib.parse import urlsplit

from streamdi._extras import require

require("dashboard", "aiohttp", "prometheus_client")

from aiohttp import web  # noqa: E402
from prometheus_client import CollectorRegistry, generate_latest  # noqa: E402

from streamdi.views.live import HEALTHY, LiveService  # noqa: E402
from streamdi.views.metrics import ServiceCollector  # noqa: E402
from streamdi.views.overview import overview  # noqa: E402
from streamdi.views.text import event_texts, is_told  # noqa: E402

MAX_LISTED = 200
_ASSETS = {
    "": "text/html",
    "dashboard.js": "text/javascript",
    "dashboard.css": "text/css",
    "uPlot.iife.min.js": "text/javascript",
    "uPlot.min.css": "text/css",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


def _application(service: LiveService, local_only: bool) -> web.Application:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(ServiceCollector(service))

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site's page can reach a loopback port by pointing its own name at it.
        try:
            # Not request.url, which older versions of aiohttp cannot build with a newer yarl.
            address = urlsplit(f"//{request.host}")
            host, _ = address.hostname, address.port  # reading the port checks it
        except ValueError:
            raise web.HTTPBadRequest(text="The Host header is malformed.") from None
        if local_only and not _is_loopback(host):
            raise web.HTTPForbidden(text="Ask for this page as localhost, or start with --listen.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def asset(request: web.Request) -> web.Response:
        name = request.path[1:]
        body = (files("streamdi.views") / "static" / (name or "index.html")).read_bytes()
        return web.Response(body=body, content_type=_ASSETS[name], charset="utf-8")

    async def report(request: web.Request) -> web.Response:
        events = list(service.recent_events)
        return web.json_response(
            {"health": service.health(), "monitors": service.latest(), "events": events}
        )

    async def health(request: web.Request) -> web.Response:
        found = service.health()
        return web.json_response(found, status=200 if found["status"] in HEALTHY else 503)

    async def metrics(request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(registry), headers={"Content-Type": kind})

    async def page_data(request: web.Request) -> web.Response:
        wanted = request.query.get("name"), request.query.get("key")
        records = service.latest()
        shown = next(
            (r for r in records if (r["name"], r["key"]) == wanted), next(iter(records), None)
        )
        events = list(filter(is_told, service.recent_events))
        texts = event_texts(events, records)
        return web.json_response(
            {
                "health": service.health(),
                "list": [[r["name"], r["key"], r["status"]] for r in records[:MAX_LISTED]],
                "shown": shown,
                "diagram": overview(shown, records, service.watches) if shown else None,
                "history": service.history(shown["name"], shown["key"]) if shown else [],
                "events": [
                    [event["type"], text] for event, text in zip(events, texts, strict=True)
                ],
            }
        )

    application = web.Application(middlewares=[guard])
    routes = {"report": report, "healthz": health, "metrics": metrics, "_page": page_data}
    for name, handler in (routes | dict.fromkeys(_ASSETS, asset)).items():
        application.router.add_get(f"/{name}", handler)
    return application


@asynccontextmanager
async def serving(service: LiveService, listen: str) -> AsyncIterator[str]:
    """`listen` is PORT or HOST:PORT. Yields the page's address."""
    host, _, port = listen.rpartition(":")
    if not (port.isdecimal() and int(port) < 65_536):
        raise ValueError(f"listen must be PORT or HOST:PORT, not {listen!r}")
    host = host.strip("[]") or "127.0.0.1"
    runner = web.AppRunner(
        _application(service, _is_loopback(host)), access_log=None, shutdown_timeout=0.5
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, int(port)).start()
        except OSError as error:
            raise ValueError(
                f"cannot serve on {host}:{port} ({error.strerror}): use --listen"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
