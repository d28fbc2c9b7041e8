"""The order of the test files, and the tests that `pytest -m quick` runs. Paths start from this folder."""

from pathlib import Path

FOLDER = Path(__file__).parent

# These start first, so that no process is left with a long file at the end. Neighbours run side by side, so
# they should not wait for the same shared run (the demo, or a calibration run).
LONGEST_FIRST = (
    "execution/test_clusters.py",
    "report/test_pages.py",
    "execution/test_faults.py",
    "methods/test_time_terms.py",
    "methods/test_calibration.py",
    "test_docs.py",
    "ingestion/test_revisions.py",
    "api/test_sources.py",
    "methods/test_relocation.py",
    "store/test_s3.py",
    "ingestion/test_joining.py",
    "test_guides.py",
    "methods/test_relative.py",
    "methods/test_amplitudes.py",
    "methods/test_inversion.py",
    "cli/test_cli.py",
    "api/test_in_memory.py",
    "formats/test_formats.py",
    "formats/test_export.py",
)

# Folders, files and single tests.
QUICK = (
    "api/test_compare.py",
    "api/test_in_memory.py::test_each_kind_of_correction_adds_what_it_says",
    "api/test_in_memory.py::test_locate_gives_what_run_gives",
    "cli/test_cli.py::test_a_mistake_gets_one_line_and_its_status",
    "cli/test_cli.py::test_help_imports_nothing_heavy",
    "cli/test_cli.py::test_the_simulator_is_seeded_and_its_store_equals_its_files",
    "cli/test_cli.py::test_times",
    "core",
    "earth/test_earth.py",
    "earth/test_travel_times.py",
    "execution/test_threads.py",
    "formats/test_export.py::test_a_store_goes_out_and_comes_back",
    "formats/test_fixed_width.py",
    "formats/test_formats.py::test_isf_as_people_save_it",
    "formats/test_tables.py",
    "ingestion/test_joining.py::test_tables_of_one_event_join_within_an_ingest",
    "jit/test_kernel_cache.py::test_a_kernel_is_compiled_again_exactly_when_what_it_uses_changes",
    "methods/test_joint.py",
    "methods/test_locator.py",
    "methods/test_magnitudes.py",
    "report/test_pages.py::test_a_bulletins_text_stays_text_in_the_report",
    "stages/test_extending.py",
    "store/test_store.py",
    "test_docs.py::test_links_between_pages_lead_somewhere",
    "test_docs.py::test_the_reference_is_up_to_date",
    "test_schedule.py",
)
# A test that needs one of these is left out, though its file is listed.
_COSTLY_FIXTURES = {"browser", "calibration_run", "demo"}


def _file(test):
    return test.path.relative_to(FOLDER).as_posix()


def turn(test):
    return LONGEST_FIRST.index(_file(test)) if _file(test) in LONGEST_FIRST else len(LONGEST_FIRST)


def is_quick(test):
    file = _file(test)
    names = {file.split("/")[0], file, f"{file}::{test.originalname}"}
    return not names.isdisjoint(QUICK) and _COSTLY_FIXTURES.isdisjoint(test.fixturenames)
