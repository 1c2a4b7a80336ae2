"""An HTTP server on a thread of its own, for as long as some camera uses it."""

import asyncio
import contextlib
import logging
import os
import re
import secrets
import socket
import threading
from collections.abc import Callable

from aiohttp import web

from streamcc.controls.panel.api import Api
from streamcc.controls.panel.camera import PanelCamera
from streamcc.core.errors import StreamccError, UsageError, reason

log = logging.getLogger(__name__)

Address = tuple[str, int | None]
_USUAL_PORT = 8450
_servers: dict[Address, "_Server"] = {}
_mutex = threading.Lock()


def _listening(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((host, _USUAL_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except (OSError, UnicodeError) as error:
        number = type(error) is not socket.gaierror and getattr(error, "errno", None)
        problem = os.strerror(number) if number else reason(error)
        raise StreamccError(f"the panel cannot listen on {host}:{port}: {problem}") from None


def _token() -> str:
    token = os.environ.get("STREAMCC_TOKEN") or secrets.token_urlsafe(18)
    if not re.fullmatch(r"[\w-]{16,200}", token, re.ASCII):
        raise UsageError("STREAMCC_TOKEN needs 16 to 200 letters, digits, - or _")
    return token


class _Server:
    def __init__(self, host: str, port: int | None) -> None:
        token = _token()
        listener = _listening(host, port)
        bound, port = listener.getsockname()[:2]
        private = bound == "::1" or bound.startswith("127.")
        self.api = Api(token, private)
        self._loop = asyncio.new_event_loop()
        # Its logs would hold the token, and a trace for each malformed request.
        silent = logging.Logger("panel", logging.CRITICAL)
        self._runner = web.AppRunner(
            self.api.application(), access_log=None, logger=silent, shutdown_timeout=0.2
        )
        self._thread = threading.Thread(None, self._loop.run_forever, "streamcc_panel", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()
        shown = socket.gethostname() if bound in ("0.0.0.0", "::") else host
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/?token={token}"
        # A program has no other way to learn it, and may not show our notes.
        level = logging.INFO if log.isEnabledFor(logging.INFO) else logging.WARNING
        log.log(level, "the panel is at %s", self.url, extra={"shows_own_token": True})
        if not private:
            log.warning("the panel is not encrypted: whoever can read this network can see it")

    async def _start(self, listener: socket.socket) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def join(address: Address, name: str, camera: PanelCamera) -> Callable[[], None]:
    """Show a camera at an address. Call the result to take it away."""
    with _mutex:
        server = _servers[address] = _servers.get(address) or _Server(*address)
        while name in server.api.cameras:
            name += " (another)"
        server.api.cameras = server.api.cameras | {name: camera}  # the server's thread reads it

    def leave() -> None:
        with _mutex:
            server.api.cameras = {k: v for k, v in server.api.cameras.items() if k != name}
            if not server.api.cameras:
                _servers.pop(address).close()

    return leave
