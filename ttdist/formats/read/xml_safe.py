"""XML parsing that never expands an entity."""

import re

from ttdist.core.errors import InputError


def refuse_entities(data: bytes, name: str) -> None:
    if found := re.search(rb"<!(ENTITY|DOCTYPE)", data):
        line = data.count(b"\n", 0, found.start()) + 1
        raise InputError(f"{name}, line {line}: XML with a DOCTYPE or entities is not read")


def as_utf8(data: bytes, head: bytes) -> bytes:
    """Recode from the declared encoding. Wide encodings were recoded when the file was opened."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    encoding = declared[1].decode().lower() if declared else "utf-8"
    try:
        return data.decode("utf-8" if encoding.startswith("utf") else encoding).encode()
    except (UnicodeDecodeError, LookupError):
        return data.decode("latin-1").encode()
