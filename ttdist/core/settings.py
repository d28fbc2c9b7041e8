"""Settings: how they are declared, read from TOML, overridden and checked."""

import difflib
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, SerializationInfo, ValidationError, field_validator

from ttdist.core.errors import UsageError
from ttdist.core.files import redact
from ttdist.core.text import MAX_NESTING, parse_toml, read_text
from ttdist.core.types import PathLike

M = TypeVar("M", bound=BaseModel)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 10**6
# Counts meet 32-bit arrays. Options that are passed on to a library may be sizes in bytes.
_LARGEST_COUNT = 2**31 - 1
_LARGEST_OPTION = 10**18


def setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _collected(path: str, info: SerializationInfo) -> str:
    if path and isinstance(info.context, list):
        info.context.append(path)
    return path


# The type of a setting that names a file, folder, glob or URL. Results depend on what it holds, not only on its name.
InputPath = Annotated[str, PlainSerializer(_collected)]


def input_paths(settings: BaseModel) -> list[str]:
    """The value of every `InputPath` that is not empty, be it in a section, a list or a default."""
    paths: list[str] = []
    settings.model_dump(context=paths)
    return paths


def _check_size(value: Any, *, passed_on: bool = False) -> None:
    if isinstance(value, Mapping):
        _check_size(list(value.values()), passed_on=True)
    elif isinstance(value, list | tuple):
        for item in value:
            _check_size(item, passed_on=passed_on)
    elif isinstance(value, int) or (passed_on and isinstance(value, float)):
        largest = _LARGEST_OPTION if passed_on else _LARGEST_COUNT
        if not abs(value) <= largest:
            raise ValueError(f"a number here may be at most {largest:,} in size")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*")
    @classmethod
    def _of_usable_size(cls, value: Any) -> Any:
        _check_size(value)
        return value


def shipped(folder: str) -> Path:
    """`pipelines` or `cluster`: inside an installed wheel, else at the top of the checkout."""
    package = Path(__file__).parents[1]
    return package / "_shipped" / folder if (package / "_shipped").is_dir() else package.parent / folder


def read_toml(folder: str, name: PathLike) -> dict[str, Any]:
    """Read a shipped file by name, or a user's by path."""
    known = {path.stem: path for path in shipped(folder).glob("*.toml")}
    path = known.get(str(name), Path(name).expanduser())
    if not path.is_file():
        raise UsageError(f"{name} is neither a TOML file nor one of: {', '.join(sorted(known))}")
    try:
        return parse_toml(read_text(path))
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None


def with_overrides(
    values: Mapping[str, Any], overrides: Mapping[str, Any], path: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Merge settings given by dotted keys or nested mappings. `path` is the keys that lead to them."""
    if len(path) > MAX_NESTING:
        raise UsageError(f"the setting {'.'.join(path[:3])}... is nested too deeply")
    merged = dict(values)
    for key, value in overrides.items():
        head, _, rest = key.partition(".")
        head = head if head in merged else head.replace("-", "_")
        if rest or isinstance(value, Mapping):
            inner = merged.get(head, {})
            merged[head] = with_overrides(
                inner if isinstance(inner, Mapping) else {}, {rest: value} if rest else value, (*path, head)
            )
        else:
            merged[head] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return merged


def validated(kind: type[M], values: Mapping[str, Any], source: str) -> M:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, _keys(kind), 1, 0.5)
            raise UsageError(
                f"{source}: there is no setting {key}" + (f"; did you mean {close[0]}?" if close else "")
            ) from None
        cause = first["msg"].removeprefix("Value error, ")
        raise UsageError(redact(f"{source}: {key} = {_shown(first['input'])}: {cause}")) from None


def _shown(value: Any) -> str:
    if isinstance(value, str):
        # Text is not shortened, as that could keep `redact` from seeing a password in it.
        return repr(value)
    if isinstance(value, Mapping):
        return "{...}"
    try:
        return _BRIEF.repr(value)
    except ValueError:
        return "a number of thousands of digits"


def _keys(kind: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in kind.model_fields.items():
        keys += (
            [f"{name}.{key}" for key in _keys(type(field.default))] if isinstance(field.default, BaseModel) else [name]
        )
    return keys
