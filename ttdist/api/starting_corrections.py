"""The corrections that a user brings to a run, made ready for its stations, with notes on what they hold."""

from collections.abc import Sequence

from ttdist.api.corrections import Corrections
from ttdist.execution.engine import Engine
from ttdist.methods.corrections.kind import Correction, Found, Target
from ttdist.methods.corrections.matching import notes_on_matching
from ttdist.methods.corrections.users_paths import UsersPaths
from ttdist.stages.amplitudes import AMPLITUDE_STEPS, has_curves
from ttdist.stages.corrections import STAGE, from_results, from_tables
from ttdist.stages.outputs import Outputs
from ttdist.store.results import ResultsReader


def earlier_corrections(
    earlier: ResultsReader, target: Target, outputs: Outputs, engine: Engine | None, steps: Sequence[str]
) -> list[Correction]:
    found = from_results(earlier, target, engine)
    outputs.brought |= {str(one.correction.table): str(earlier._where) for one in found}
    brings_amplitudes = has_curves(earlier) and bool(set(AMPLITUDE_STEPS) & set(steps))
    return _noted(found, str(earlier._where), outputs, times_expected=not brings_amplitudes)


def given_corrections(given: Corrections, target: Target, outputs: Outputs, source: str) -> list[Correction]:
    found = from_tables(given._tables, target)
    if given.paths:
        found.append(Found(UsersPaths(given.paths), "a function of the paths"))
    corrections = _noted(found, source, outputs, times_expected=True)
    outputs.add_notes(STAGE, given._notes)
    outputs.brought |= dict.fromkeys(given._tables, source)
    for name, table in given._tables.items():
        if "station" in table:
            outputs.add_notes(STAGE, notes_on_matching(name, table, target.places))
    return corrections


def _noted(found: Sequence[Found], source: str, outputs: Outputs, *, times_expected: bool) -> list[Correction]:
    words = ", ".join(one.words for one in found if one.words)
    if words:
        outputs.note(STAGE, f"from {source}: {words}")
    elif times_expected:
        outputs.warn(STAGE, f"from {source}: no time corrections")
    return [one.correction for one in found]
