"""What follows from a key's declaration."""

import pytest

import due_core
from due_core.notes import Caution
from sweep.config.identity import run_id
from sweep.config.reference import with_tables
from sweep.config.schema import KEYS, OPTIONS, all_declarations
from sweep.config.schema.declaration import Role
from sweep.config.schema.top import SCANS
from sweep.planning.app import CONF
from tests.helpers import ROOT, problem_of

TRIPS = "origin,destination,trips,period\n1,2,5,am\n1,2,6,am\n1,3,7,pm\n"


def test_the_config_reference_is_up_to_date():
    page = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    assert with_tables(page) == page, "run python -m sweep.config.reference docs/config.md"


def test_every_key_has_a_meaning():
    unexplained = {name for name, _, key in all_declarations() if not key.meaning}
    assert {name.removesuffix(".name") for name in unexplained} == {*OPTIONS, "scan"}


def test_every_option_has_its_yaml_file():
    for group, options in {**OPTIONS, "scan": ["none", *SCANS]}.items():
        assert {path.stem for path in (CONF / group).glob("*.yaml")} == set(options)


def test_a_later_key_changes_the_id_only_when_it_is_set():
    run = {"network.name": "grid", "demand.level": "L"}
    without_it = run_id(run, {})
    later_keys = {name: key for name, key in KEYS.items() if key.role is Role.HASHED_IF_SET}
    assert "network.jam_density" in later_keys
    for name, key in later_keys.items():
        assert run_id(run | {name: key.default}, {}) == without_it, name
        assert run_id(run | {name: 12.5}, {}) != without_it, name


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("", "set demand.background_period to one of them"),
        ("demand.background_matrix=cars", "demand.background_matrix is set"),
        ("demand.background_sheet=one", "demand.background_sheet is set"),
        ("demand.background_encoding=klingon", "demand.background_encoding: unknown"),
        ("demand.background_duration=0", "demand.background_duration must be"),
        ("demand.background_period=am demand.background_decimal=dot", "background_decimal must"),
        ("demand.background_period=am demand.background_level=-1", "background_level must"),
    ],
)
def test_errors_in_the_background_name_its_keys(write, setting, message):
    path = write("trips.csv", TRIPS)
    with pytest.raises(due_core.InputError, match=message):
        problem_of(f"demand.background={path} {setting}")


def test_notes_on_the_background_name_its_keys_and_leave_the_file_name_alone(write):
    path = write("demand.period.csv", TRIPS)
    problem = problem_of(f"demand.background={path} demand.background_period=am")
    (caution,) = (note for note in problem.demand.background.notes if isinstance(note, Caution))
    assert caution.text.startswith("background: demand.period.csv has 1 further rows")
    assert "as demand.background_period=all does" in caution.text
