"""Notes have a level, by which the report and the summary pick out the warnings."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import ttdist
from ttdist.core.notes import warning
from ttdist.report.overview import overview
from ttdist.stages.outputs import Outputs
from ttdist.store.memory import MemoryReader


def released(version, folder):
    shutil.unpack_archive(Path(__file__).parents[1] / f"fixtures/format-{version}.tar.xz", folder, filter="data")
    return ttdist.open_results(folder / "results.zarr")


@pytest.mark.parametrize(("version", "warning_rows"), [(1, [0, 4]), (2, [0, 1, 5, 9])])
def test_notes_written_without_a_level_are_given_one(version, warning_rows, tmp_path):
    results = released(version, tmp_path)
    written = pd.read_csv(tmp_path / "results-notes.csv")
    levels = ["warning" if row in warning_rows else "info" for row in written.index]
    assert results.frame("notes").to_dict("list") == written.to_dict("list") | {"level": levels}
    assert results["notes"]["level"].values.tolist() == levels
    assert overview(results)["What not to trust"].count("In the step") == len(warning_rows)


def test_warnings_are_picked_by_their_level_and_not_by_their_words(tmp_path):
    outputs = Outputs()
    outputs.record("mine", {}, {}, ["two stations stopped, and disagree", warning("the moon was full")])
    stored = released(2, tmp_path)
    results = MemoryReader(stored._where, stored._record, outputs.tables().get, ["notes"])
    assert results.summary()["notes"] == [
        "mine: two stations stopped, and disagree",
        "mine: warning: the moon was full",
    ]
    doubts = overview(results)["What not to trust"]
    assert doubts.endswith("In the step mine, the moon was full.")
    assert "two stations" not in doubts
