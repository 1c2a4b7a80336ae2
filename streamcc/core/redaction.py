"""Takes passwords out of what is shown. Every error and every printed message passes here."""

import re

_HIDDEN = "***"
_SCHEME = r"[A-Za-z][A-Za-z0-9+]+(?::/+|//)"  # a path has lost one slash, and a slip the colon
_SECRET = re.compile(r"(?i)\?|(pass(word|wd|phrase)?|pwd|token|key)=")
# With a scheme; or with none, a user, a password and a host. Closing punctuation is not its own.
_ADDRESS = re.compile(
    rf"(?<![\w+])(?:{_SCHEME}|[\w.%-]{{1,99}}:(?=[^\s@\\]{{1,199}}@))\S*[^\s:;,.)'\"]"
)


def redact_address(address: str) -> str:
    """One address, even with spaces in it, without its user, password, query or stream key."""
    if not _ADDRESS.match(address):
        return address
    scheme = match[0] if (match := re.match(_SCHEME, address)) else ""
    rest = address.removeprefix(scheme)
    secret = _SECRET.search(rest)
    if secret and "@" in rest[secret.start() :]:  # either side of it may be the password
        return scheme + _HIDDEN
    if secret:
        rest = rest[: secret.end()] + _HIDDEN
    if "@" in rest:
        rest = f"{_HIDDEN}@{rest.rpartition('@')[2]}"
    if scheme.lower().startswith("rtmp"):
        rest = re.sub(r"(/.*/)[^/]+$", rf"\1{_HIDDEN}", rest)
    return scheme + rest


def redact(message: str) -> str:
    """A message with every address in it redacted."""
    return _ADDRESS.sub(lambda match: redact_address(match[0]), message)
