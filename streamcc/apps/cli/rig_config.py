"""A rig's config: shared settings, then one table for each camera."""

from collections import Counter
from pathlib import Path
from typing import Any

from streamcc.apps.cli import config, flags
from streamcc.core.errors import UsageError, check_choice
from streamcc.formats.addresses import VIEWERS, local_path, spelled_kind
from streamcc.formats.guard import Guard
from streamcc.pipeline.pipeline import Supervised
from streamcc.pipeline.rigs.running import RunningRig
from streamcc.sinks.log import LogFile

_CAMERA_KEYS = ("source", "output", "profile")


def _beside_config(path: Path, value: object, is_source: bool) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise UsageError(f"{path}: a source or an output is text in quotes, not {value!r}")
    name = local_path(str(value))
    beside = config.beside(path, name)
    # A source with no suffix that is not there is a camera's number or name.
    camera = is_source and not beside.exists() and not beside.suffix
    kind = spelled_kind(name)
    is_file = kind is None or (is_source and kind in VIEWERS)
    if camera or not is_file:
        return name
    return f"{beside}/" if name.endswith("/") else str(beside)


def load(path: Path, overrides: dict[str, Any]) -> RunningRig:
    """The rig, with a pipeline for each of its cameras."""
    document = {config.key_name(key): value for key, value in config.read(path).items()}
    cameras = document.pop("cameras", None)
    roles = {key: str(document.pop(key)) for key in ("match", "light_from") if key in document}
    known = list(flags.KEYS)
    for key in document:
        try:
            check_choice("key", key, ("cameras", "match", "light_from", *known))
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None
    if not isinstance(cameras, dict) or not all(isinstance(c, dict) for c in cameras.values()):
        raise UsageError(f"{path} needs a [cameras.NAME] table for each camera")
    balancing, shared = flags.split(config.settings(document, path))
    profiles = dict.fromkeys(cameras, balancing.pop("profile", None))
    runs = {}
    for name, table in cameras.items():
        table = {config.key_name(key): value for key, value in table.items()}
        try:
            for key in table:
                check_choice("key", key, (*_CAMERA_KEYS, *flags.split(dict.fromkeys(known))[1]))
        except UsageError as error:
            raise UsageError(f"{path}, camera {name}: {error}") from None
        source = table.pop("source", None)
        outputs = table.pop("output", None)
        if source is None or not outputs:
            raise UsageError(f"{path}: the camera {name} needs a source and an output")
        outputs = [
            _beside_config(path, o, False)
            for o in (outputs if isinstance(outputs, list) else [outputs])
        ]
        own = config.settings(table, path)
        profiles[name] = own.pop("profile", profiles[name])
        runs[name] = _beside_config(path, source, True), outputs, shared | own | overrides
    guard = Guard()
    guard.read(path, *profiles.values())
    rig = RunningRig(profiles, **roles, **balancing)
    rig.pipelines = {
        name: Supervised(source, *outputs, balancer=rig.balancers[name], **options)
        for name, (source, outputs, options) in runs.items()
    }
    logs = {name: options["log"] for name, (*_, options) in runs.items() if options.get("log")}
    shared_logs = {}
    for log, count in Counter(logs.values()).items():
        if count > 1:
            overwrite = any(runs[name][2].get("overwrite") for name in logs if logs[name] == log)
            shared_logs[log] = LogFile(log, overwrite, shared=True)
            shared_logs[log].claim(guard)
    for name, pipeline in rig.pipelines.items():
        pipeline.join_rig(name, shared_logs.get(logs.get(name)))
        pipeline.claim(guard)
    return rig
