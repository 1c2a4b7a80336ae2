"""One picture, a numbered series, or a folder that mirrors a sequence."""

import logging
from pathlib import Path

from streamcc.core.errors import StreamccError, UsageError, reason
from streamcc.core.settings.options import Options
from streamcc.formats.content import written_name
from streamcc.formats.output import Output, check_output
from streamcc.formats.paths import NUMBER_FIELD, PICTURE_SUFFIXES, is_picture
from streamcc.formats.stills import writing
from streamcc.sinks.base import Result, Sink, composed
from streamcc.sources.base import Source

log = logging.getLogger(__name__)


class PicturesSink(Sink):
    """Each picture appears once it is whole."""

    backlog = 8

    def __init__(self, path: Path, source: Source, options: Options) -> None:
        self.name = str(path)
        self._path = path
        self._options = options
        self._count = 0
        self._folder = not is_picture(path)
        self._single = not self._folder and source.count == 1
        if not (self._folder or self._single or NUMBER_FIELD.search(path.name)):
            example = path.with_stem(path.stem + "%04d")
            raise UsageError(f"{source.name} has several frames; number them, as in {example}")
        if self._folder and len({p.name for p in source.inputs}) < len(source.inputs):
            raise UsageError("two pictures have the same name; number the outputs, as in %04d.png")
        self._inputs = {p.resolve() for p in source.inputs}
        self._numbers = {picture: index for index, picture in enumerate(source.inputs)}
        lossless = PICTURE_SUFFIXES.get(path.suffix.lower()) in ("PNG", "TIFF", "BMP", "EXR")
        self.used_options = frozenset({"compare"} if lossless else {"compare", "quality"})
        self._told: set[str] = set()
        if not self._single:
            try:
                (path if self._folder else path.parent).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StreamccError(f"cannot write {path}: {reason(error)}") from None
        for index, picture in enumerate(source.inputs if source.stills else [None]):
            self._target(index, picture)

    def _target(self, index: int, picture: Path | None) -> Path:
        path = self._path
        if self._folder:
            path = path / (written_name(picture) if picture else f"{index + 1:06d}.png")
        elif not self._single:
            path = path.with_name(NUMBER_FIELD.sub(lambda m: m[0] % (index + 1), path.name, 1))
        originals = [path] if path.resolve() in self._inputs else [picture] if picture else []
        check_output(path, self._options.overwrite, originals)
        return path

    def write(self, result: Result) -> None:
        original = result.picture.path if result.picture else None
        index = self._numbers[original] if original else self._count
        path = self._target(index, original)
        self._count = index + 1
        frame = composed(result, self._options.compare)
        with Output(path, self._options.overwrite) as temporary:
            lost = writing.write(
                temporary, path.suffix, frame, result.picture, self._options.quality
            )
        for what in sorted(set(lost) - self._told):
            log.warning("%s does not keep %s", path.name, what)
        self._told.update(lost)
