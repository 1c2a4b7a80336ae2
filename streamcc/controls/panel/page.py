"""The page as one document, so that no request for a part of it needs the token."""

import base64
import hashlib
import json
from importlib import resources

from streamcc.controls.panel.camera import CONTROLS
from streamcc.core.settings.balancing import Balancing
from streamcc.core.settings.declaration import Number, declared


def _text(name: str) -> str:
    return (resources.files("streamcc.controls.panel") / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


_DECLARED = {
    name: {"low": s.values.low, "high": s.values.high, "help": s.help}
    for name, s in declared(Balancing).items()
    if name in CONTROLS and isinstance(s.values, Number)
}
_SCRIPT = f"const DECLARED = {json.dumps(_DECLARED)};\n{_text('page.js')}"
_STYLE = _text("page.css")
HTML = _text("page.html").replace("/*style*/", _STYLE).replace("/*script*/", _SCRIPT)
POLICY = (
    f"default-src 'none'; script-src {_digest(_SCRIPT)}; style-src {_digest(_STYLE)}; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
