"""A user's step runs as its files stand now."""

import importlib.util
import os
import sys

import cloudpickle
import pandas as pd
import pytest
from helpers import write

import ttdist
from ttdist.api.user_modules import current_module, importable_beside


@pytest.fixture(autouse=True)
def bytecode_and_no_leftovers(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in [name for name in sys.modules if name.startswith("edited")]:
        del sys.modules[name]


def save(path, text):
    """With one time stamp for every version, as edits within a second have."""
    path.parent.mkdir(exist_ok=True)
    os.utime(write(path, text), (2e9, 2e9))


def imported(folder, name="edited"):
    with importable_beside(write(folder / "p.toml", ""), [f"{name}:step"]):
        return current_module(name)


def test_an_edited_step_runs_its_new_code_and_its_labels_are_kept(small_store, tmp_path):
    store = ttdist.open_store(small_store)
    one = store.select(event_ids=store.frame("events")["event_id"][:1])
    pipeline = write(tmp_path / "p.toml", 'steps = ["edited:step"]')
    for value in (1, 2):
        text = f"import pandas\ndef step(arrivals, corrections):\n    return {{'x': pandas.Series({{'AAA': {value}}})}}"
        save(tmp_path / "edited.py", text)
        found = ttdist.run(pipeline, one, tmp_path / "r").frame("x")
        assert found.to_dict("list") == pd.DataFrame({"index": ["AAA"], "x": value}).to_dict("list")
    save(tmp_path / "edited.py", "def step(:")
    with pytest.raises(ttdist.UsageError, match=r"edited\.py, line 1"):
        ttdist.run(pipeline, one, tmp_path / "r")
    save(tmp_path / "edited.py", "def other(): pass")
    with pytest.raises(ttdist.UsageError, match="no function step"):
        ttdist.run(pipeline, one, tmp_path / "r")


def test_an_edit_reaches_through_imports_and_an_unchanged_module_keeps_its_state(tmp_path):
    save(tmp_path / "edited/__init__.py", "")
    save(tmp_path / "edited/steps.py", "from .numbers import VALUE")
    save(tmp_path / "edited/more.py", "from edited.numbers import VALUE")
    for value in (1, 2):
        save(tmp_path / "edited/numbers.py", f"VALUE = {value}")
        assert [imported(tmp_path, name).VALUE for name in ("edited.steps", "edited.more")] == [value, value]
    sys.modules["edited.steps"].VALUE = 3
    assert imported(tmp_path, "edited.steps").VALUE == 3


def test_each_pipeline_gets_the_modules_beside_it(tmp_path, monkeypatch):
    for name in "abc":
        save(tmp_path / name / "edited.py", f"import edited_too\nNAMES = {name!r} + edited_too.NAME")
        save(tmp_path / name / "edited_too.py", f"NAME = {name!r}")
    monkeypatch.syspath_prepend(tmp_path / "c")
    path = list(sys.path)
    assert [imported(tmp_path / name).NAMES for name in "abac"] == ["aa", "bb", "aa", "cc"]
    save(tmp_path / "a/edited_too.py", "NAME = 'z'")
    assert imported(tmp_path / "a").NAMES == "az"
    assert sys.path == path


def test_a_module_of_another_pipelines_folder_is_not_found(tmp_path):
    save(tmp_path / "a/edited.py", "")
    imported(tmp_path / "a")
    with pytest.raises(ModuleNotFoundError):
        imported(tmp_path)


def test_an_edited_function_travels_to_workers_with_its_code(tmp_path):
    save(tmp_path / "edited.py", "def delay(): return 1")
    imported(tmp_path)
    save(tmp_path / "edited.py", "def delay(): return 2")
    with importable_beside(tmp_path / "p.toml", ["edited:step"]):
        sent = cloudpickle.dumps(current_module("edited").delay)
    sys.modules["edited"].delay = lambda: 1
    assert cloudpickle.loads(sent)() == 2


@pytest.mark.parametrize("bytecode", [True, False])
def test_a_module_that_the_user_imported_is_run_again_only_if_edited(bytecode, tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(sys, "dont_write_bytecode", not bytecode)
    monkeypatch.syspath_prepend(tmp_path)
    text = "LIMIT = 1\ndef step(): return LIMIT + 0\n"
    edits = {"edited_not": text, "edited_code": text.replace("0", "7"), "edited_value": text.replace("1", "2")}
    for name, edited in edits.items():
        save(tmp_path / f"{name}.py", text)
        importlib.invalidate_caches()
        importlib.import_module(name).LIMIT = 5
        save(tmp_path / f"{name}.py", edited)
    assert [imported(tmp_path, name).step() for name in edits] == [5, 8, 2 if bytecode else 5]
    assert any("sets LIMIT to 2, but the run uses 5" in str(one.message) for one in recwarn) != bytecode


def test_a_pipelines_folder_hides_no_module_of_python(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "sched", raising=False)
    save(tmp_path / "sched.py", "")
    save(tmp_path / "edited.py", "import sched")
    assert hasattr(imported(tmp_path).sched, "scheduler")
