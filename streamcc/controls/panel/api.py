"""The routes, and the checks that every request must pass. `docs/panel.md` documents them."""

import asyncio
import inspect
import ipaddress
import json
import secrets
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from aiohttp import web

from streamcc.controls.panel import page
from streamcc.controls.panel.camera import PanelCamera
from streamcc.core.errors import StreamccError, UsageError, reason

ACTIONS = ["settings", "auto", "manual", "lock", "unlock", "toggle", "warmer", "cooler", "gray"]
ACTIONS += ["calibrate", "save"]
_MOST_BYTES = 4096
_BODY_SECONDS = 2.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": page.POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _refusal(status: int, message: str) -> web.Response:
    response = web.json_response({"error": message}, status=status)
    response.force_close()  # or the rest of a huge body would be read
    return response


def _is_literal(host: str) -> bool:
    """Another site can point a name of its own at this machine, but not these."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        return name.lower() == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


async def _body(request: web.Request) -> dict[str, Any]:
    try:
        values = json.loads(await asyncio.wait_for(request.read(), _BODY_SECONDS) or "{}")
    except asyncio.TimeoutError:
        raise web.HTTPRequestTimeout from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        values = None
    if not isinstance(values, dict):
        raise UsageError("the body is not a JSON object")
    return values


class Api:
    """`private` if it listens on loopback alone."""

    def __init__(self, token: str, private: bool) -> None:
        self.cameras: dict[str, PanelCamera] = {}
        self._token = token.encode()
        self._private = private
        # However many browsers ask for pictures, they get one core, and delay no action.
        self._painter = ThreadPoolExecutor(1)
        self._actor = ThreadPoolExecutor(1)

    def application(self) -> web.Application:
        """For aiohttp."""
        application = web.Application(middlewares=[self._guard], client_max_size=_MOST_BYTES)
        reads = {"/": self._page, "/api/state": self._state}
        reads |= {"/api/history": self._history, "/api/frame": self._frame}
        application.add_routes(web.get(path, handler) for path, handler in reads.items())
        application.add_routes(web.post(f"/api/{n}", partial(self._act, n)) for n in ACTIONS)
        application.on_cleanup.append(self._clean_up)
        return application

    async def _clean_up(self, _: web.Application) -> None:
        for workers in (self._painter, self._actor):
            workers.shutdown(cancel_futures=True)

    def _refused(self, request: web.Request) -> web.Response | None:
        headers = request.headers
        host = request.headers.get("Host", "")
        token = request.query.get("token") or headers.get("Authorization", "").removeprefix(
            "Bearer "
        )
        if not secrets.compare_digest(token.encode(errors="replace"), self._token):
            return _refusal(401, "this needs the token that streamcc printed")
        own = headers.get("Origin", f"http://{host}").partition("://")[2] == host
        linked = request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        own &= linked or headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not own or (self._private and host and not _is_literal(host)):
            return _refusal(403, "another site may not use the panel")
        if (request.content_length or 0) > _MOST_BYTES:
            return _refusal(413, f"a body has at most {_MOST_BYTES} bytes")
        return None

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            refusal = self._refused(request)
            response = await handler(request) if refusal is None else refusal
        except web.HTTPException as error:
            response = _refusal(error.status, error.reason)
        except (StreamccError, OverflowError) as error:
            response = _refusal(
                400 if isinstance(error, UsageError | OverflowError) else 409, reason(error)[:300]
            )
        response.headers.update(_HEADERS)
        return response

    def _camera(self, request: web.Request) -> tuple[str, PanelCamera]:
        cameras = self.cameras
        if (name := request.query.get("camera", next(iter(cameras), ""))) not in cameras:
            raise web.HTTPNotFound(reason="there is no such camera")
        return name, cameras[name]

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=page.HTML, content_type="text/html")

    def _described(self, request: web.Request) -> dict[str, Any]:
        name, camera = self._camera(request)
        return camera.state() | {"camera": name, "cameras": list(self.cameras)}

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._described(request))

    async def _history(self, request: web.Request) -> web.Response:
        return web.json_response(self._camera(request)[1].history())

    async def _frame(self, request: web.Request) -> web.Response:
        jpeg = await asyncio.wrap_future(self._painter.submit(self._camera(request)[1].jpeg))
        return web.Response(body=jpeg, content_type="image/jpeg")

    async def _act(self, name: str, request: web.Request) -> web.Response:
        action = getattr(self._camera(request)[1], name)
        values = await _body(request)
        try:
            inspect.signature(action).bind(**values)
        except TypeError as error:
            raise UsageError(f"{name}: {error}") from None
        result = await asyncio.wrap_future(self._actor.submit(partial(action, **values)))
        return web.json_response(self._described(request) | (result or {}))
