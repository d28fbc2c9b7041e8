import functools
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import ttdist
from ttdist.core.cache import cache_dir

ROOT = Path(__file__).parents[1]


def test_the_reference_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts/make_reference.py"))
    assert script["PATH"].read_text() == script["text"](), "run scripts/make_reference.py"


def test_the_python_reference_and_the_list_of_commands_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "scripts/make_python_reference.py"))["pages"]().items():
        assert path.read_text() == text, "run scripts/make_python_reference.py"


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    assert not re.search(r"(from|import) ttdist\.|\._[a-z]", "".join(cell.source for cell in notebook.cells)), "private"
    monkeypatch.setenv("TTDIST_CACHE", str(cache_dir()))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    NotebookClient(notebook, timeout=500, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


def test_the_readmes_python_runs(demo, client, tmp_path, monkeypatch):
    (tmp_path / "ttdist-demo").symlink_to(demo[0])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ttdist, "run", functools.partial(ttdist.run, client=client), raising=False)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], {})
    assert ttdist.open_results("south.zarr").frame("arrivals")["correction_s"].abs().max() > 0.5
