"""Every key, flag and file of Hydra's takes effect, or is refused with its cause."""

# ruff: noqa: E501  (a case reads best on one line)

import resource
import shlex
from pathlib import Path

import pytest

from sweep import console
from sweep.cli import _parse, main
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from tests.helpers import due_sweep

FILES = {
    "links.csv": "from,to,free_flow_time,capacity\n010,8,1,600\n8,b,1,600\n",
    "changes.csv": "name,from,to,capacity\nnarrow,8,b,60\nwide,8,b,900\n",
    "bare/config.yaml": "ds: 0.5\n",
    "swap/config.yaml": "defaults: [{override network: five_node}]\n",
    "based/config.yaml": "defaults: [base, _self_]\nds: 0.25\n",
    "loop/config.yaml": "defaults: [config, _self_]\n",
    "yml/config.yml": "ds: 0.5\n",
    "typo/config.yaml": "dss: 0.5\n",
    "site/cluster/slurm.yaml": "queue: long\n",
    "site/network/grid.yaml": "m: 3\n",
    "site/network/plain.yaml": "name: csv\npath: links.csv\norigin: '010'\n",
    "site/network/octal.yaml": "defaults: [csv, _self_]\npath: links.csv\norigin: 010\n",
    "site/network/extra.yaml": "name: grid\nm: 1\nsize: 2\n",
    "site/cluster/late.yaml": "defaults: [pbs, _self_]\nwalltime: 12:00:00\n",
}
EXPERIMENTS = {
    "controls": "hydra.sweeper.params: {out: there, run.timeout: 5, cluster: pbs, cluster.cores: 3}",
    "outs": "hydra.sweeper.params: {out: 'a,b'}",
    "typo": "hydra.sweeper.params: {demand.levle: 'S,M'}",
    "octal": "hydra.sweeper.params: {network.m: 010}",
    "lists": "hydra.sweeper.params: {demand.destinations: [1, 5], horizon: '${demand.duration}'}",
    "folder": "hydra.sweep: {dir: swept}",
    "callbacks": "hydra.callbacks: {log: {_target_: a.b}}",
}
CSV = "network=csv network.path=links.csv network.origin=010"
MINE = "--config-dir site experiment"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        write(name, text)
    for name, text in EXPERIMENTS.items():
        *parents, last = text.partition(": ")[0].split(".")
        nested = "".join(f"{key}: {{" for key in parents) + f"{last}: {text.partition(': ')[2]}"
        write(f"site/experiment/{name}.yaml", f"# @package _global_\n{nested}{'}' * len(parents)}")


def planned(line):
    given = _parse(shlex.split(line))
    folders = {"config_dirs": given.config_dir, "config_name": given.config_name}
    return make_plan(expand(given.overrides, multirun=given.multirun, **folders))


def found(plan, key):
    if key.startswith("cluster."):
        return [getattr(plan.settings.cluster, key.removeprefix("cluster."))]
    return plan.runs.keys[key].array().tolist() if key != "out" else [plan.settings.out]


@pytest.mark.parametrize(
    ("line", "key", "values"),
    [
        ("--config-path bare", "ds", [0.5]),
        ("--config-dir bare ds=2", "ds", [2]),
        ("--config-path swap", "network.name", ["five_node"]),
        ("--config-path based --config-name config.yaml", "ds", [0.25]),
        ("--config-dir site cluster=slurm cluster.cores=2", "cluster.queue", ["long"]),
        ("hydra.searchpath=[file://site] cluster=slurm", "cluster.queue", ["long"]),
        ("--config-dir site", "network.m", [3]),
        ("--config-dir site network=plain network.capacity_scale=2", "network.capacity_scale", [2]),
        (f"{MINE}=controls", "out", ["there"]),
        (f"{MINE}=controls", "run.timeout", [5]),
        (f"{MINE}=controls", "cluster.cores", [3]),
        (f"{MINE}=controls ~run.timeout", "run.timeout", [None]),
        (f"{MINE}=lists", "demand.destinations", [["1", "5"]]),
        (f"{MINE}=lists demand.duration=10,20", "horizon", [10, 20]),
        (f"{MINE}=folder", "out", ["swept"]),
        (f"{MINE}=folder out=typed", "out", ["typed"]),
        ("hydra.run.dir=x", "out", ["x"]),
        ("-m hydra.run.dir=x hydra.sweep.dir=y", "out", ["y"]),
        ("experiment=five_node solver=fast hydra.sweep.dir=x", "out", ["x"]),
        ("hydra.mode=MULTIRUN ds=1,2", "ds", [1, 2]),
        ("hydra.job.chdir=false hydra/job_logging=disabled hydra/launcher=basic -r", "ds", [1]),
        ("ds=2 out=o/${hydra:job.override_dirname}x hydra.job.config.override_dirname.exclude_keys=[out]", "out", ["o/ds=2x"]),
        ("-m +size=1,2 network.m=${size}", "network.m", [1, 2]),
        ("++ds=2", "ds", [2]),
        ("--config-dir site network=plain ~network.origin +network.origin=8", "network.origin", ["8"]),
        ("'network={m:2,capacity_scale:3}'", "network.capacity_scale", [3]),
        (f"{CSV} 'network={{origin:010}}'", "network.origin", ["010"]),
        ("-m demand.destinations=[1,2] demand.destinations.1=3,4", "demand.destinations", [["1", "3"], ["1", "4"]]),
        ("-m 'ds=sort(choice(2,1))' 'repeat=int(shuffle(range(1)))'", "ds", [1, 2]),
        ("-m 'solver=glob(*,exclude=f*)'", "solver.name", ["merit"]),
        (f"-m {CSV} network.changes_path=changes.csv network.changes=glob(*)", "network.changes", ["none", "narrow", "wide"]),
        (f"-m {CSV} network.changes_path=changes.csv network.changes=glob(w*)", "network.changes", ["wide"]),
    ],
)  # fmt: skip
def test_takes_effect(line, key, values):
    assert found(planned(line), key) == values


def test_resolvers_have_one_value_for_the_sweep():
    plan = planned("-m solver=fast,fw out=${hydra:runtime.cwd}/o/${now:%H-%M-%S-%f}")
    assert plan.folder.root.parent == Path.cwd() / "o"


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("ds=1 ds=2", "ds is given twice"),
        ("--config-dir bare --config-name base", "no config was taken from"),
        ("network.changes_path=changes.csv", "no run uses"),
        ("experiment=quickstart network=five_node plan.exclude=[]", "network.m does not apply"),
    ],
)
def test_what_has_no_effect_is_noted(line, note):
    assert [note in text for text in planned(line).notes] == [True]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-m +capacity_scale=0.5,1,2", "did you mean network.capacity_scale?"),
        ("-m +demand.levle=S,M", "did you mean demand.level?"),
        ("++run.timout=2", "did you mean run.timeout?"),
        ("+cluster.queue=a", "no key cluster.queue for cluster=local"),
        ("+a.b=1", "no key a.b"),
        ("+network@other=grid", "other"),
        ("~ds", "ds cannot be deleted"),
        ("~run", "run cannot be deleted"),
        ("~network", "network"),
        ("~solver.name solver=quick", "quick"),
        ("run=5", "run"),
        ("~network.m", "does not support deletion"),
        ("-m 'network={m:1},{m:2}'", "or its keys"),
        ("solver=[fast,fw]", "a run has one solver"),
        ("-m 'ds=tag(log,choice(1,2))'", "tags have no effect"),
        ("-m 'ds=glob(*)'", "glob is for"),
        ("-m 'ds=range(1,2,0)'", "must not be 0"),
        ("-m 'repeat=shuffle(range(10000000000))'", "the limit is"),
        ("-m 'network.changes=glob(*)'", "needs network.changes_path"),
        ("-m ds=1,2 out=o/${ds}", "out must have one value"),
        ("ds=${nothing}", "nothing"),
        ("report.links=[1,2]", "pairs of nodes"),
        ("--config-path loop", "includes itself"),
        ("--config-path yml", "must end in .yaml"),
        ("--config-path typo", "dss"),
        ("--config-name absent", "absent"),
        ("hydra.searchpath=[file://absent]", "does not exist"),
        (
            "--config-dir site network=octal",
            "line 3: YAML reads origin: 010 as 8; put it in quotes",
        ),
        ("--config-dir site cluster=late", "walltime: 12:00:00 as 43200"),
        ("--config-dir site network=extra", "no key network.size"),
        (f"{MINE}=octal", "010 as 8"),
        (f"{MINE}=outs", "one value for the whole sweep"),
        (f"{MINE}=typo demand=triangular", "did you mean demand.level?"),
        (f"{MINE}=callbacks", "hydra.callbacks.log._target_ cannot apply"),
        ("hydra/launcher=joblib", "the key cluster"),
        ("hydra.sweeper.max_batch_size=2", "the key cluster"),
        ("hydra.job.chdir=true", "results go to out"),
        ("+hydra.job.env_set.A=1", "cluster.prologue"),
        ("hydra.sweep.subdir=x", "in out"),
        ("hydra.run.dir=x out=y", "give only out"),
        ("-m hydra.mode=RUN ds=1,2", "hydra.mode is RUN"),
        ("--cfg job --package nothing", "has no nothing"),
    ],
)
def test_is_refused(line, message, capsys):
    assert main([*shlex.split(line), "--dry-run"]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) == 1


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("-m network.m=1,2 --cfg job", "# network.m is swept over 1, 2"),
        ("network=csv --cfg job", "path: ???"),
        ("--config-path bare --cfg job", "ds: 0.5"),
        ("horizon=${demand.duration} --cfg job --resolve", "horizon: 30.0"),
        ("--cfg job -p network", "# @package network\nname: grid"),
        ("--cfg job -p ds", "1.0"),
        ("--cfg hydra", "launcher:"),
        ("--cfg all", "horizon:"),
    ],
)
def test_showing_the_config(line, text, capsys):
    assert main(shlex.split(line)) == 0
    assert text in capsys.readouterr().out


def test_info():
    assert "solver/fw" in due_sweep("-m", "solver=fw,fast", "ds=1,2", "--info", "defaults")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("network.m=500 ds=0.01", "steps x links"),
        ("-m network.m=range(1,601) repeat=range(20)", "network.m=559"),
        (f"{CSV} network.path=sparse", "the limit is"),
        (f"{CSV} network.path=/dev/zero", "is not a file"),
        (f"{CSV} network.changes=a network.changes_path=sparse", "the limit is"),
        (f"{CSV} network.path=long", "more than 20,000,000 rows"),
        (f"{CSV} network.path=wide ds=0.0001", "steps x links"),
    ],
)
def test_what_is_too_large_is_refused_unbuilt(line, message, write):
    with write("sparse", "").open("wb") as file:
        file.truncate(200 * 10**9)
    write("long", b"1\n" * 20_000_100 * ("long" in line))
    write("wide", b"not even a table\n" * 7000)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)

    assert message in due_sweep(*shlex.split(line), expect=2, preexec_fn=cap)


@pytest.mark.parametrize("width", [40, 60, 80, 100])
def test_a_narrow_terminal_breaks_no_number(width, monkeypatch, capsys):
    header = ["changes", "level", "status", *(f"figure {k} (veh min)" for k in range(7))]
    row = ["bridge_closed", "0.3", "converged", *(f"38,00{k}" for k in range(7))]
    monkeypatch.setattr(console.console, "width", width)
    console.show_table(header, [row], labels=2)
    output = capsys.readouterr().out
    assert set(row) <= set(output.split())
    assert max(map(len, output.splitlines())) <= width
