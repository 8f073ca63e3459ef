"""The live map and its files."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response

from service.center import center_of
from service.errors import Refusal

_FOLDER = Path(__file__).parents[1] / "static"
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
# No inline script runs. The page evaluates no text itself, but tools that drive a browser do.
_POLICY = "script-src 'self' 'unsafe-eval'; connect-src 'self'; object-src 'none'; base-uri 'none';"
_HEADERS = {
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old modules with new
    "Content-Security-Policy": f"{_POLICY} img-src 'self' blob:",
    "X-Content-Type-Options": "nosniff",
}

router = APIRouter(include_in_schema=False)


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    return {
        path.relative_to(_FOLDER).as_posix(): (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in _FOLDER.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }


@router.api_route("/", methods=["GET", "HEAD"])
async def live_map(request: Request) -> Response:
    """The page is told if it needs a token, so that it can ask before it is refused."""
    page, media_type = _files()["index.html"]
    center, headers = center_of(request), dict(_HEADERS)
    if center.settings.admin_token is not None:
        page = page.replace(b'data-access="open"', b'data-access="token"')
    if center.base_map and center.base_map.origin:
        headers["Content-Security-Policy"] += f" {center.base_map.origin}"
    return Response(page, headers=headers, media_type=media_type)


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
async def static_file(name: str) -> Response:
    if name not in _files():
        raise Refusal(404, "path: the map has no such file")
    content, media_type = _files()[name]
    return Response(content, headers=_HEADERS, media_type=media_type)
