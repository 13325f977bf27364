import csv
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sweep
from sweep import plots
from sweep.analysis.axes import Axes
from sweep.analysis.table import RunTable
from sweep.analysis.timing import curves, speed_ups
from sweep.config.columns import RunList, columns_of
from sweep.report.page import write_report
from sweep.report.speed import speed
from sweep.report.traffic import traffic
from sweep.storage.folder import Folder
from sweep.storage.indicators import FIGURES
from tests.helpers import ROOT, due_sweep, opened, stores

HOSTILE = "=1+<script>alert(1)</script>$x^$"


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    out = tmp_path_factory.mktemp("grids")
    work = "network.m=1,2", "ds=2,5", "solver=fast,fw", "solver.trace_steps=[2]", "repeat=0,1"
    assert "index.html" in due_sweep("-m", *work, f"out={out}")
    return out


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A sweep with dangerous names, in which a closure fails one run."""
    folder = tmp_path_factory.mktemp("hostile")
    (folder / "links.csv").write_text(f"from,to,time,capacity\n_a,{HOSTILE},1,600\n_a,仙台,1,600\n")
    changes = f"name,from,to,capacity\n{HOSTILE},_a,仙台,300\nshut,_a,{HOSTILE},0\n"
    (folder / "changes.csv").write_text(changes)
    (folder / "nodes.csv").write_text(f"node,x,y\n_a,0,0\n{HOSTILE},2,0\n仙台,1,0\n")
    network = "network=csv", "network.path=links.csv", "network.origin=_a"
    network += ("network.nodes_path=nodes.csv",)
    what_if = "network.changes_path=changes.csv", f"network.changes=none,shut,{HOSTILE}"
    output = due_sweep("-m", *network, *what_if, "out=out", cwd=folder, expect=1)
    assert f"changes=shut: destination {HOSTILE} cannot be reached" in output
    return folder / "out"


def test_files(grids):
    names = {path.name for path in (grids / "report").iterdir()}
    for figure in ("scaling_links", "scaling_ds", "accuracy", "convergence", "outcomes_m"):
        assert {f"{figure}.png", f"{figure}.pdf"} <= names
    assert {"summary.csv", "speed_up.csv", "exponents_links.csv", "repeats.csv"} <= names
    with (grids / "report/summary.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["converged"] * 16


def test_names_stay_text(hostile):
    assert "<script>alert" not in (hostile / "report/index.html").read_text()
    with (hostile / "report/summary.csv").open(encoding="utf-8-sig") as file:
        assert {row["changes"] for row in csv.DictReader(file)} == {"none", "shut", f"'{HOSTILE}"}


def test_in_a_browser(grids, hostile):
    for out, text, first in ((grids, "All 16 runs", "CPU time"), (hostile, HOSTILE, "The answer")):
        with opened(out / "report/index.html") as page:
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) == len(list(out.glob("report/*.png"))) > 2
            assert min(widths) > 500
            assert text in page.inner_text("body")
            assert page.inner_text("h2") == first
            page.locator("#map-plot.ready").hover()


def test_one_run_and_then_only_failures(tmp_path):
    out = shutil.copytree(ROOT / "tests/data/format_1", tmp_path / "out")
    shutil.rmtree(out / "plans")
    failures = [path.rename(tmp_path / path.name) for path in out.glob("runs/*.json")]
    shutil.rmtree(stores(out)[0])
    page = write_report(Folder(out)).read_text()
    assert "The run converged." in page
    assert "<h2>CPU time" not in page
    assert "<h2>Traffic" not in page

    chunk = stores(out)[0] / "y/c/0/0"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    assert "This store is damaged" in write_report(Folder(out)).read_text()

    shutil.rmtree(stores(out)[0])
    for path in failures:
        path.rename(out / "runs" / path.name)
    page = write_report(Folder(out)).read_text()
    assert "0 of 2 runs converged; 2 failed." in page
    assert "cannot be reached" in page
    assert "<img" not in page
    assert not list(out.glob("report/*.png"))


def test_chosen_runs(grids, tmp_path):
    out = shutil.copytree(grids, tmp_path / "out")
    due_sweep("report", out, "--run", "m=1 ds=5 solver=fw repeat=0", "--link", 13, 12)
    assert "Run m=1 ds=5 solver=fw repeat=0" in (out / "report/index.html").read_text()
    assert "no run has m=" in due_sweep("report", out, "--run", "m=9", expect=2)


def test_the_scaling_plot_has_the_median_and_the_range_of_the_repeats(grids):
    ax = Figure().subplots()
    assert plots.plot_scaling(grids, "1/ds", ax=ax, m=1, solver="fw") is ax
    ((line, _, (bars,)),) = ax.containers
    times = [
        [sweep.open_run(grids, m=1, ds=ds, solver="fw", repeat=k).attrs["cpu_time"] for k in (0, 1)]
        for ds in (5, 2)
    ]
    np.testing.assert_allclose(line.get_xdata().astype(float), [1 / 5, 1 / 2])
    np.testing.assert_allclose(line.get_ydata().astype(float), np.mean(times, axis=1))
    np.testing.assert_allclose([bar[:, 1] for bar in bars.get_segments()], np.sort(times))


def test_the_convergence_plot_has_every_recorded_iterate(grids):
    run = sweep.open_run(grids, m=1, ds=2, solver="fw", repeat=0)
    ax = Figure().subplots()
    assert plots.plot_convergence(run, ax=ax) is ax
    (line,) = ax.lines
    assert line.get_label() == "step 2"
    np.testing.assert_array_equal(line.get_xdata(), run["trace_cpu_time"])
    np.testing.assert_array_equal(line.get_ydata(), run["trace_error"])


def table_of(runs):
    common = {"solver": "fw", "demand.level": "L", "ds": 1.0}
    names = RunList(np.arange(len(runs)), columns_of([common | keys for keys, _ in runs]))
    facts = pd.DataFrame(
        [{"status": "converged", "cpu_model": "", "versions": ""} | own for _, own in runs]
    )
    facts = facts.reindex(columns=[*dict.fromkeys([*facts, *FIGURES, "cpu_time_at_least"])])
    axes, solver = Axes.of(names), names.keys["solver"].array()
    labels = {"level": "L", "ds": 1.0, "variant": solver} | {
        n: c.array() for n, c in axes.labels.items()
    }
    return RunTable(facts.assign(**labels), axes, [])


def test_a_timeout_is_a_bound_and_never_in_a_fit():
    late = {"status": "timeout", "links": 1000, "cpu_time_at_least": 5.0}
    table = table_of(
        [
            ({"network.m": m}, {"links": 10**m, "cpu_time": 100.0**m, "cpu_model": f"CPU {m}"})
            for m in (1, 2)
        ]
        + [
            ({"network.m": 3}, late),
            ({"network.m": 3, "solver": "fast"}, {"links": 1000, "cpu_time": 0.5}),
        ]
    )
    slow = next(curve for curve in curves(table, "links") if curve.variant == "fw")
    assert slow.fit()[0] == pytest.approx(2)
    assert slow.bounds.to_dict() == {1000: 5}
    assert speed_ups(table).to_dict("records") == [
        {"m": 3, "fast (s)": 0.5, "fw (s) at least": 5, "fw / fast at least": 10}
    ]
    assert "different CPUs" in speed(table).warnings[0]


def test_no_exponent_is_fitted_to_overhead():
    table = table_of([({"network.m": m}, {"links": 10**m, "cpu_time": 1e-3 * m}) for m in (1, 2)])
    assert np.isnan(curves(table, "links")[0].fit()[0])
    assert "No exponent is fitted" in speed(table).parts[1]


def test_five_axes_give_five_figures():
    keys = "network.m", "network.origin", "network.capacity_scale", "demand.duration", "ds"
    runs = [
        (dict(zip(keys, np.add(values, 1).tolist(), strict=True)), {"total_delay": sum(values)})
        for values in np.ndindex(*[2] * 5)
    ]
    captions = [picture.caption for picture in traffic(table_of(runs)).parts]
    assert [caption.count("=") for caption in captions] == [3] * 5
