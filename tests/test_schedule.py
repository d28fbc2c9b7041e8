import pytest
from schedule import FOLDER, LONGEST_FIRST, QUICK


@pytest.mark.parametrize("entry", sorted({*LONGEST_FIRST, *QUICK}))
def test_the_schedule_names_tests_that_exist(entry):
    path, _, test = entry.partition("::")
    assert (FOLDER / path).exists()
    assert not test or f"def {test}(" in (FOLDER / path).read_text()
