"""What the methods declare. Each folder of `ttdist.methods` is found by itself, so adding one edits no list."""

import importlib
from pathlib import Path
from typing import Any


def declared(module: str, name: str) -> dict[str, Any]:
    """The union of the dictionary `name` over every method's `module`; the locator's entries come first."""
    folders = [path.parent.name for path in (Path(__file__).parents[1] / "methods").glob(f"*/{module}.py")]
    entries: dict[str, Any] = {}
    for folder in sorted(folders, key=lambda folder: (folder != "locator", folder)):
        entries |= getattr(importlib.import_module(f"ttdist.methods.{folder}.{module}"), name)
    return entries
