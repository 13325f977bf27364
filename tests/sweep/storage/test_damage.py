"""No reader returns values from a damaged store, of this release or of the first."""

import json
import shutil

import pytest
import xarray as xr

import sweep
from sweep.storage.integrity import seal
from sweep.storage.verify import find_damage
from tests.helpers import NO_REPORT, ROOT, due_sweep, statuses, stores

LAUNCH = "-m", "network=five_node", "repeat=0,1", NO_REPORT


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    due_sweep(*LAUNCH, f"out={out}")
    return out


@pytest.fixture(params=["new", "first release"])
def case(request, whole, tmp_path):
    """A folder, a selection of one run, and its store."""
    is_new = request.param == "new"
    out = shutil.copytree(whole if is_new else ROOT / "tests/data/format_1", tmp_path / "out")
    chosen = {"repeat": 1} if is_new else {"changes": "none", "solver": "fw"}
    return out, chosen, out / "runs" / f"{sweep.open_cube(out, **chosen)['run_id'].item()}.zarr"


def alter(store, **attributes):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"] |= attributes
    (store / "zarr.json").write_text(json.dumps(metadata))


@pytest.mark.parametrize("name", ["w/c/0/0", "through/c/0", "q/zarr.json"])
@pytest.mark.parametrize(
    "harm", [lambda p: p.unlink(), lambda p: p.write_bytes(p.read_bytes()[:-3])]
)
@pytest.mark.parametrize("seen_before", [True, False])
def test_a_missing_or_cut_file(case, name, harm, seen_before, monkeypatch, tmp_path):
    out, chosen, store = case
    harm(store / name)
    if not seen_before:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert statuses(out).count("damaged") == 1
    for read in (sweep.open_run, sweep.open_tensors, sweep.open_tree):
        with pytest.raises(ValueError, match=rf"=.*{store.name}\) is damaged"):
            read(out, **chosen)
    with pytest.warns(UserWarning, match=store.name):
        assert sweep.open_cube(out, **chosen)["total_delay"].isnull()


@pytest.mark.parametrize(
    "harm", [lambda p: p.unlink(), lambda p: p.write_bytes(p.read_bytes()[::-1])]
)
def test_damage_is_noticed_when_the_data_is_read(case, harm):
    out, chosen, store = case
    run, tensors = sweep.open_run(out, **chosen), sweep.open_tensors(out, **chosen)
    harm(store / "w/c/0/0")
    for read in (run["w"].sum, run.due.curves, tensors["w"].sum().compute):
        with pytest.raises(ValueError, match=store.name):
            read()


def test_the_accessor_refuses_what_plain_xarray_read_as_blank(case):
    (case[2] / "w/c/0/0").unlink()
    with pytest.raises(ValueError, match="has missing values"):
        xr.open_zarr(case[2], consolidated=False).due.curves()


def test_a_relaunch_repairs(whole, tmp_path):
    out = shutil.copytree(whole, tmp_path / "out")
    (stores(out)[0] / "w/c/0/0").unlink()
    assert "1 already done, 1 to do" in due_sweep(*LAUNCH, f"out={out}")
    assert [find_damage(store) for store in stores(out)] == [None, None]
    assert len(list(out.glob("damaged/*.zarr"))) == 1


def test_an_altered_figure(case):
    store = case[2]
    alter(store, mine="a user's own attribute")
    assert find_damage(store) is None
    alter(store, last_arrival_time=1.0)
    assert "altered" in find_damage(store) or "its last_arrival_time is 1.0" in find_damage(store)


def test_verify_does_not_rely_on_the_seal(whole, tmp_path):
    store = shutil.copytree(stores(whole)[0], tmp_path / "run.zarr")
    alter(store, total_delay=1.0)
    metadata = json.loads((store / "zarr.json").read_text())
    del metadata["attributes"]["seal"]
    (store / "zarr.json").write_text(json.dumps(metadata))
    seal(store)
    assert "its total_delay is 1.0, but its arrays give" in find_damage(store)
