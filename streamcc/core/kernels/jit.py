"""The one place that says how kernels are compiled and cached."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)

# Without "nnan" and "ninf", so that the tests for NaN survive optimisation.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    # The name picks the cache file. With the closure in it, processes that compile different
    # variants at once cannot mix them up; and numba itself watches only the kernel's own file.
    variant = repr([cell.cell_contents for cell in function.__closure__ or ()])
    function.__qualname__ += f"_{zlib.crc32(variant.encode(), _package_digest()):08x}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **OPTIONS)(function)
    # numba has no setting for this: a full disk under the cache should cost time, not the run.
    disk_cache = compiled._cache  # noqa: SLF001
    disk_cache.save_overload = partial(_if_there_is_room, disk_cache.save_overload)
    return compiled


def _if_there_is_room(save: Callable[..., None], *arguments: object) -> None:
    with suppress(OSError):
        save(*arguments)


@cache
def _package_digest() -> int:
    # Of every module, since a kernel compiles in whatever constant or helper it imports.
    paths = sorted(Path(__file__).parents[2].rglob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


class _CompileNotice(event.Listener):
    """Explains the pause of a cold start, once."""

    told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("streamcc."):
            self.told = True
            log.info("compiling kernels for this processor; later runs load them from a cache")

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
