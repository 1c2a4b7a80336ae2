"""Writes a run's or a rig's settings into the current folder."""

import base64
import io
import logging
import zipfile
from pathlib import Path
from typing import Any

from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.controls import configs
from streamcc.controls.actions import new_path
from streamcc.controls.membership import Membership
from streamcc.core.redaction import redact
from streamcc.core.settings.options import Options
from streamcc.formats.output import write_text

log = logging.getLogger(__name__)


def _download(paths: list[Path]) -> dict[str, str]:
    """One file, so that a config never arrives without its profile."""
    name = paths[0].name
    data = paths[0].read_bytes()
    if len(paths) > 1:
        with zipfile.ZipFile(file := io.BytesIO(), "w", strict_timestamps=False) as archive:
            for path in paths:
                archive.write(path, path.name)
        name = paths[0].with_suffix(".zip").name
        data = file.getvalue()
    return {"name": name, "base64": base64.b64encode(data).decode()}


class Saver:
    """Settings that have not changed since they were saved get no second file."""

    def __init__(self, balancer: WhiteBalancer, options: Options, membership: Membership) -> None:
        self._balancer = balancer
        self._options = options
        self._membership = membership
        self._settings: tuple[str, object] | None = None
        self._files: dict[Path, bytes] = {}
        self._answer: dict[str, Any] = {}

    def _is_intact(self) -> bool:
        return all(p.is_file() and p.read_bytes() == data for p, data in self._files.items())

    def _write_run(self, path: Path, values: dict[str, Any]) -> list[Path]:
        profiles = []
        if profile := self._balancer.profile:
            profiles.append(path.with_suffix(".json"))
            profile.save(profiles[0])
            values = values | {"profile": profiles[0].name}
        text = "# For `streamcc run --config`.\n" + configs.as_toml(values)
        write_text(path, text, overwrite=False)
        return [path, *profiles]

    def save(self) -> dict[str, Any]:
        """The answer for the page."""
        membership = self._membership
        if membership.rig_config:
            values = membership.rig_config()
        else:
            values = configs.of_balancer(self._balancer) | configs.of_options(self._options)
        settings = configs.as_toml(values), self._balancer.profile
        if settings == self._settings and self._is_intact():
            return self._answer
        path = new_path(".toml").absolute()
        if membership.rig_config:
            text = "# For `streamcc rig`.\n" + configs.as_toml(values)
            write_text(path, text, overwrite=False, is_private=True)  # for a source's password
            paths = [path]
            download = None  # it names files and cameras of this machine
        else:
            paths = self._write_run(path, values)
            download = _download(paths)
        log.info("saved %s", path)
        self._settings = settings
        self._files = {written: written.read_bytes() for written in paths}
        config = redact(self._files[path].decode(errors="replace"))
        self._answer = {"path": str(path), "config": config, "download": download}
        return self._answer
