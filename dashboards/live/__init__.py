"""The worker's live page. It is static, and polls `live.json`."""

from pathlib import Path

from aiohttp import web

from dashboards import pages

__all__ = ["routes"]

_HEADERS = {
    # Plotly styles its charts inline, and saves a picture through a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:",
    "X-Content-Type-Options": "nosniff",
    # Ask each time, so that an upgraded worker never runs with the old scripts.
    "Cache-Control": "no-cache",
}


def routes() -> list[web.AbstractRouteDef]:
    """The page at `/`, and its assets."""
    here = Path(__file__).parent
    shared = [pages.FOLDER / "page.css", *pages.SCRIPTS]
    return [
        _file("/", here / "index.html"),
        *(_file(f"/assets/{path.name}", path) for path in (here / "live.js", pages.plotly_bundle(), *shared)),
        web.get("/assets/palette.js", _palette),
    ]


def _file(address: str, path: Path) -> web.RouteDef:
    async def serve(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(path, headers=_HEADERS)

    return web.get(address, serve)


async def _palette(_request: web.Request) -> web.Response:
    return web.Response(text=pages.palette_script(), content_type="text/javascript", headers=_HEADERS)
