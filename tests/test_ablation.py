from types import SimpleNamespace

import pytest

from benchmarks.ablation import driver
from sparsevar.selection import grid


@pytest.mark.parametrize("study", driver.studies().values(), ids=lambda study: study.__name__)
def test_every_switch_names_a_rule_that_exists(study):
    for patches in study.SWITCHES.values():
        with driver.switched_off(patches):
            assert patches


def test_only_a_rule_that_helps_in_no_case_is_reported():
    study = SimpleNamespace(
        SWITCHES={"helps once": {"selection.grid.TIE": 0.1}, "idle": {"selection.grid.GROWTH": 9}},
        SCORES={"loss": lambda: {"one": 1 + grid.TIE, "other": 1 - 5 * grid.TIE}},
    )
    assert driver.report(study) == ["idle"]
