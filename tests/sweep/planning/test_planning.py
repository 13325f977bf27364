"""From a command line to runs. Nothing here starts a cluster."""

import shlex
import signal

import pytest

import due_core
from sweep.cli import main
from sweep.planning.app import CONF
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.planning.preflight import preflight
from tests.helpers import due_sweep, runs_of

LINKS = "from,to,free_flow_time,capacity\n1.10,仙台駅,1,600\n仙台駅,007,1,600\n"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write("links.csv", LINKS)
    write("changes.csv", "name,from,to,closed\nshut,仙台駅,007,yes\nwrong,007,1.10,yes\n")
    write("late.csv", "destination,start,end,vehicles\n007,0,99,5\n")


def runs(line, **options):
    return runs_of(make_plan(expand(shlex.split(line), multirun=True, **options)))


def values(line, *keys):
    return [tuple(run.keys.get(key) for key in keys) for run in runs(line)]


CSV = "network=csv network.path=links.csv network.origin=1.10"


def test_lists_ranges_and_globs():
    assert len(runs("network.m=range(1,4) ds=0.5,1 solver=glob(f*) repeat=range(2)")) == 24


def test_keys_that_do_not_apply_make_no_duplicates():
    found = values("solver=fast,fw solver.lp=highs,gurobi", "solver", "solver.lp")
    assert found == [("fast", None), ("fw", "highs"), ("fw", "gurobi")]
    assert len(runs("network=grid,five_node network.m=1,2")) == 3
    assert len(runs("demand.level=L,1,1.0 ds=1,1.0")) == 1
    assert len(runs(f"{CSV} network.capacity=dial network.capacity_unit=veh/h,veh/min")) == 1


def test_paired_axes():
    found = values("network.m=1,2 ds=1,5 repeat=0,1 plan.pair=[network.m,ds]", "network.m", "ds")
    assert sorted(found) == [(1, 1), (1, 1), (2, 5), (2, 5)]


def test_exclusions():
    line = """network.m=1,2,3 solver=fast,merit "plan.exclude=['solver=merit and network.m>2']" """
    assert set(values(line, "network.m", "solver")) ^ {(3, "merit")} == {
        (m, solver) for m in (1, 2, 3) for solver in ("fast", "merit")
    }


def test_id_depends_on_content_and_on_nothing_that_leaves_the_result_alone(write):
    (first,) = runs(CSV)
    write("my roads (new).csv", LINKS)
    elsewhere = "'network.path=my roads (new).csv' out=x run.timeout=5 cluster=slurm"
    assert runs(f"{CSV} {elsewhere}")[0].id == first.id
    write("links.csv", LINKS.replace("600", "6000"))
    assert runs(CSV)[0].id != first.id


def test_ids_are_taken_as_typed():
    line = f"{CSV} network.origin=1.10,仙台駅 demand.destinations=[007,仙台駅]"
    found = values(line, "network.origin", "demand.destinations")
    assert found == [("1.10", ["007", "仙台駅"]), ("仙台駅", ["007", "仙台駅"])]


def test_own_config_folder_and_interpolation(write):
    write("mine/network/town.yaml", "defaults: [csv, _self_]\npath: links.csv\norigin: '1.10'\n")
    write("mine/study.yaml", "defaults: [config, _self_]\nhorizon: ${demand.duration}\n")
    line = "network=town,grid demand.duration=10,20"
    found = runs(line, config_dirs=["mine"], config_name="study")
    assert [(run.keys["network"], run.keys["horizon"]) for run in found] == [
        (network, horizon) for network in ("town", "grid") for horizon in (10, 20)
    ]


@pytest.mark.parametrize("name", sorted(path.stem for path in CONF.glob("experiment/*.yaml")))
def test_every_experiment_has_fast_beside_frank_wolfe(name):
    path = " network.path=links.csv" * (name == "gold_coast")
    assert {"fast", "fw"} <= {solver for (solver,) in values(f"experiment={name}{path}", "solver")}


def test_the_command_line_overrides_an_experiment():
    found = values("experiment=quickstart network.m=8 demand.level=S plan.exclude=[]", "solver")
    assert found == [("fast",), ("fw",), ("merit",)]
    assert values("experiment=convergence solver=fast", "solver") == [("fast",)]


def test_large_runs_come_first():
    plan = make_plan(expand(["network.m=1,4,2"], multirun=True))
    sized, _ = preflight(plan, plan.distinct)
    assert [item.links for item in sized] == [1088, 288, 80]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("netwrk.m=2", "did you mean network.m?"),
        ("run.timout=2", "run.timout"),
        ("solver.lp=gurobi", "no key solver.lp for solver=fast"),
        ("solver=quick", "Could not find 'solver/quick'"),
        ("solver=fw solver.lp=cplex", "highs or gurobi"),
        ("network.m=big", "network.m=big"),
        ("run.retries=many", "run.retries"),
        ("network.m=1,2", "add -m"),
        ("-m out=a,b", "one value for the whole sweep"),
        ("network.m=(", "cannot parse"),
        ("network=tntp network.origin=1", "network.path must be given"),
        ("network=tntp network.origin=1 network.path=absent", "No such file"),
        ("network=csv network.path=links.csv network.origin=7", "the nearest id is '007'"),
        (f"{CSV} demand=trips demand.path=.", "demand.csv: no such file"),
        (f"{CSV} network.capacity=guess", "file or dial"),
        (f"{CSV} demand=csv demand.path=late.csv", "beyond horizon"),
        (f"{CSV} network.changes=wrong network.changes_path=changes.csv", "no link 007 -> 1.10"),
        (f"{CSV} network.changes=shot network.changes_path=changes.csv", "it has none, shut"),
        ("ds=7", "not a multiple"),
        ("ds=nan", "finite"),
        ("ds=1e-9", "the limit is"),
        ("network.m=100000", "the limit is"),
        ("network.m=60 ds=0.001", "steps x links"),
        ("-m repeat=range(1000000000)", "the limit is 10,000,000"),
        ("-m repeat=range(1000) network.m=range(1,1001) ds=range(1,1001)", "1,000,000,000 runs"),
        ("-m network.m=1,2 ds=1,2,3 plan.pair=[network.m,ds]", "equally many"),
        ("\"plan.exclude=['size>1']\"", "no run has the key size"),
        ("run.timeout=0", "run.timeout"),
        ("run.memory=lots", "a size such as 4GB"),
        ("cluster.workers=0", "1 or more"),
        ("cluster=pbs 'cluster.queue=a; rm x'", "not a plain name"),
        ("--config-dir absent", "does not exist"),
        ("status absent", "holds no sweep"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_nothing(line, message, capsys, tmp_path):
    assert main(shlex.split(line)) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) == 1
    assert not (tmp_path / "outputs").exists()


def test_dry_run_writes_nothing(capsys, tmp_path):
    assert main(["-m", "network.m=1,25", "--dry-run"]) == 0
    output = capsys.readouterr().out
    assert "40,400" in output
    assert "2 to do" in output
    assert not (tmp_path / "outputs").exists()


def test_inspect(capsys):
    line = f"inspect -m {CSV} network.changes=none,shut network.changes_path=changes.csv"
    assert main(shlex.split(line)) == 1
    output = capsys.readouterr().out
    for fact in ("3 nodes, 2 links", "2,400 vehicles", "capacity of 10 veh/min", "veh/h, assumed"):
        assert fact in " ".join(output.split()).replace("2400", "2,400")
    assert output.count("destination 007 cannot be reached") == 1


def test_hydras_own_flags():
    assert "lp: highs" in due_sweep("solver=fw", "--cfg", "job")
    assert "due-sweep experiment=quickstart" in due_sweep("--help")
    assert due_sweep("--version").startswith("due-sweep ")
    assert "nope" in due_sweep("nope=1", "--cfg", "job", expect=2)


def test_a_command_leaves_its_callers_logging_and_signals_as_they_were(caplog):
    handler = signal.getsignal(signal.SIGTERM)
    assert main(shlex.split(f"inspect {CSV}")) == 0
    assert signal.getsignal(signal.SIGTERM) == handler
    with caplog.at_level("INFO"):
        due_core.read_network("links.csv")
    assert "veh/h, assumed" in caplog.text
