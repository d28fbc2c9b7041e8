"""The report's opening: what was located, how well, what was learned and what not to trust."""

from collections.abc import Iterator

import pandas as pd

from ttdist.core.notes import Level
from ttdist.core.wording import counted
from ttdist.methods.locator.codes import Status, main_reasons
from ttdist.store.results import ResultsReader

_WIDE_GAP_DEG = 180


def overview(results: ResultsReader) -> dict[str, str]:
    """A paragraph of plain text under each heading that has something to say."""
    events = results.frame("events") if "events" in results else pd.DataFrame({"status": []})
    sound = events[events["status"].isin([Status.FREE.text, Status.FIXED_DEPTH.text])]
    parts = {
        "What was located": _located(events, sound),
        "How well": _quality(sound, results.scores),
        "What was learned": _learned(results),
        "What not to trust": _doubts(results, events, sound),
    }
    return {heading: text for heading, sentences in parts.items() if (text := " ".join(sentences))}


def _located(events: pd.DataFrame, sound: pd.DataFrame) -> Iterator[str]:
    if len(events):
        first, last = (f"{time:%Y-%m-%d}" for time in (events["time"].min(), events["time"].max()))
        span = f"on {first}" if first == last else f"from {first} to {last}"
        yield f"The bulletin has {counted(len(events), 'event')} {span}; {len(sound):,} have a sound solution."
    if len(sound):
        yield f"Their depths run from {sound['depth_km'].min():.0f} to {sound['depth_km'].max():.0f} km."
        if sound["shift_km"].notna().any():
            yield f"They moved a median {sound['shift_km'].median():.1f} km from the reported epicentres."


def _quality(sound: pd.DataFrame, scores: dict[str, float]) -> Iterator[str]:
    if len(sound) and len(major_km := sound["major_km"].dropna()):
        yield (
            f"The 90 % ellipses have a median semi-major axis of {major_km.median():.1f} km, and nine in ten are under"
            f" {major_km.quantile(0.9):.1f} km."
        )
    if len(free := sound[sound["status"] == Status.FREE.text]):
        error_km = free["depth_error_km"].median()
        yield f"The readings resolve {counted(len(free), 'depth')}, with a median error of {error_km:.1f} km."
    if "relocate.p_variance_s2" in scores:
        yield f"Residuals of P at 30-90° have a spread of {scores['relocate.p_variance_s2'] ** 0.5:.2f} s."


def _learned(results: ResultsReader) -> Iterator[str]:
    scores, said = results.scores, []

    def count(table: str, column: str) -> int:
        return int(results.frame(table)[column].fillna(0).astype(bool).sum()) if table in results else 0

    for stage, terms in (
        ("time-terms", "Station terms"),
        ("source-regions", "Source-region terms"),
        ("patches", "Patch corrections"),
    ):
        if (removed := scores.get(f"{stage}.held_out_variance_removed")) is not None:
            kept_aside = counted(scores[f"{stage}.held_out_events"], "event")
            said.append(
                f"{terms} remove {removed:.0%} of the variance of P for {kept_aside} that they were not learned from."
                if removed > 0
                else f"{terms} did not help {kept_aside} kept aside, and are not applied."
            )
    for number, text, noun in (
        (count("station_terms", "a0_s"), "There is a static time term for {}.", "station"),
        (count("clock_faults", "count"), "The search of the stations' clocks found {}.", "fault"),
        (count("model", "resolved"), "The Earth model has new speeds in {}.", "layer"),
        (count("amplitude_station_terms", "count"), "There is an amplitude term for {}.", "station"),
        (count("magnitudes", "mb"), "mb was computed for {}.", "event"),
        (scores.get("relative.grouped_events", 0), "Nearby events were solved together, {} in all.", "event"),
    ):
        said += [text.format(counted(number, noun))] * bool(number)
    given = results.attrs.get("corrections")
    yield from [f"The corrections of {given} were applied."] * bool(given)
    yield from said or ["This run learned no corrections."]


def _doubts(results: ResultsReader, events: pd.DataFrame, sound: pd.DataFrame) -> Iterator[str]:
    for status, state in (
        (Status.POOR, "The solution is poor, and left off the maps,"),
        (Status.SKIPPED, "There is no solution"),
    ):
        if len(rows := events[events["status"] == status.text]):
            reason = main_reasons(rows["reason"]).mode()[0]
            yield f"{state} for {counted(len(rows), 'event')} (most often: {reason})."
    if held := (sound["status"] == Status.FIXED_DEPTH.text).sum():
        yield f"For {counted(held, 'event')} the depth was held or comes from the prior, and is no measurement."
    if len(sound) and (lopsided := (sound["gap_deg"] > _WIDE_GAP_DEG).sum()):
        yield f"For {counted(lopsided, 'event')} the stations all lie to one side, so the bias may exceed the ellipse."
    if len(sound):
        yield "Beside a subducting slab, too, an epicentre may be further off than its ellipse says."
    notes = results.frame("notes")
    for row in notes[notes["level"] == Level.WARNING].itertuples():
        yield f"In the step {row.stage}, {row.note}."
