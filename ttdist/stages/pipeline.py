"""Pipelines: a list of steps and their settings, from TOML."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import create_model, field_validator

from ttdist.core.declarations import declared
from ttdist.core.settings import Section, read_toml, setting, validated, with_overrides
from ttdist.core.types import PathLike
from ttdist.methods.settings import Earth
from ttdist.stages.steps import check_step

S = TypeVar("S", bound=Section)
_SECTIONS: dict[str, Any] = declared("settings", "SECTIONS")


class Plan(Section):
    """A pipeline, but for the sections that the methods declare."""

    steps: tuple[str, ...] = setting(
        ("relocate",),
        "Steps in order; each uses what the earlier ones learned, and the last relocation is published. "
        "Name your own as package.module:function",
        min_length=1,
    )
    earth: Earth = Earth()

    @field_validator("steps")
    @classmethod
    def _known(cls, steps: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(check_step, steps))

    def section(self, kind: type[S]) -> S:
        return next(getattr(self, name) for name, section in _SECTIONS.items() if section is kind)


_FIELDS: dict[str, Any] = {name: (section, section()) for name, section in _SECTIONS.items()}
Pipeline = create_model("Pipeline", __base__=Plan, __doc__="The order of work.", __module__=__name__, **_FIELDS)


def load_pipeline(name: PathLike, overrides: Mapping[str, Any] | None) -> Plan:
    values = with_overrides(with_overrides({}, read_toml("pipelines", name)), overrides or {})
    return validated(Pipeline, values, f"pipeline {name}")
