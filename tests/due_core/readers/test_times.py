"""Times, per cent and unread columns, in tables of changes and of demand."""

import pytest

import due_core as dc
from due_core.model.exposure import doubts_of_incidents

DEMAND = "destination,start,end,vehicles"
ROADS = dc.Network.from_arrays(["a", "b", "m"], ["m", "m", "z"], [2, 2, 3], [100, 100, 10])


@pytest.fixture
def closure(write):
    def read(columns, cells, zero="19:00"):
        path = write("c.csv", f"name,from,to,closed,{columns}\nx,m,z,yes,{cells}\n")
        (change,) = dc.read_changes(path, clock_zero=zero)["x"]
        return change.start, change.end

    return read


@pytest.mark.parametrize(
    ("zero", "cells", "expected"),
    [
        ("19:00", "06:00,22:00", (-780, 180)),
        ("19:00", "00:00,24:00", (-1140, 300)),
        ("19:00", "19:00,07:00", (0, 720)),
        ("19:00", "06:00,", (-780, None)),
        ("19:00", "01:00,02:00", (360, 420)),
        ("19:00", "25:10,26:00", (370, 420)),
        ("19:00", ",07:00", (None, 720)),
        ("07:00", ",20:00", (None, 780)),
        ("07:00", "20:00,", (780, None)),
        ("05:00", "19:00,07:00", (-600, 120)),
        ("00:00", "19:00,20:00", (1140, 1200)),
        ("00:15", "23:50,", (-25, None)),
        ("23:45", "00:10,", (25, None)),
        ("19:00", "2026-06-05,2026-06-05", (-1140, 300)),
        ("2026-06-05T19:00", "2026-06-03 19:00,2026-06-07 19:00", (-2880, 2880)),
        ("2026-06-05T19:00", "2026-06-05 22:00,06:00", (180, 660)),
        ("2026-06-05T19:00+02:00", "2026-06-05T17:10Z,2026-06-05T17:25Z", (10, 25)),
    ],
)
def test_a_window_is_placed_as_a_whole(closure, caplog, zero, cells, expected):
    assert closure("start,end", cells, zero) == expected
    assert "warning" not in caplog.text


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("start,finish", "19:10,19:25"),
        ("closed from,closed until", "7.10 pm,7:25 PM"),
        ("valid_from,valid_to", "2026-06-05T19:10:00,2026-06-05T19:25:00"),
        ("t_start,t_end", "19h10,19h25"),
        ("closes,reopens", "6/25/2026 7:10 PM,6/25/2026 7:25 PM"),
        ("start,end", "05.06.2026 19:10,5 Jun 2026 19:25"),
        ("start,end", "1899-12-30 19:10:00,1899-12-30 19:25:00"),
        ("start (hhmm),end (hhmm)", "1910,1925"),
        ("start (hh.mm),end (hh.mm)", "19.1,19.25"),
        ("date,start,end", "2026-06-05,19:10,19:25"),
        ("start_date,start_time,end_date,end_time", "25/06/2026,19:10,25/06/2026,19:25"),
        ("start,duration,updated,note", "19:10,0:15,2026-01-20,told at 18:00 by the police"),
    ],
)
def test_ways_to_write_ten_past_to_twenty_five_past(closure, caplog, columns, cells):
    assert closure(columns, cells) == (10, 25)
    assert "warning" not in caplog.text


@pytest.mark.parametrize(
    ("columns", "cells", "warning"),
    [
        ("start,end", "1910,1925", "took 1910 to 1925 for minutes"),
        ("start,end", "18.30,21.00", "took 18.3 to 21 for minutes"),
        ("start,end", "0.25,0.9", "took 0.25 to 0.9 for minutes"),
        ("start,end", "9:00,5:00", "past midnight for 20 h"),
        ("start,end", "7:10,7:25 PM", "took 7:10 for the morning"),
        ("start,end", "2026-06-05T17:10Z,2026-06-05T17:25Z", "only one is in UTC"),
        ("start,end", "6/5/2026 19:10,6/5/2026 19:25", "read only the times of day"),
        ("start,lifted", "19:10,19:25", "lifted, which seems to hold times"),
        ("start,lifted", "10,25", "lifted, so no change ever ends"),
        ("Beginn,Ende", "10,25", "Beginn, Ende, so every change holds at all times"),
        ("change_over", "19:25", "change_over, which seems to hold times"),
        ("via", "b", "did not read via"),
        ("slot", "19:10-19:25", "slot, which seems to hold times"),
        ("date", "2026-06-05", "did not read date"),
        ("applies to", "truck", "holds modes of travel"),
        ("direction", "both", "a row changes one direction"),
    ],
)
def test_doubtful_changes_draw_a_warning(closure, caplog, columns, cells, warning):
    closure(columns, cells)
    assert warning in caplog.text


@pytest.mark.parametrize(("columns", "cells"), [("lat,lon", "60.1,24.9"), ("fid,year", "7,2026")])
def test_numbers_that_describe_a_change_draw_no_warning(closure, caplog, columns, cells):
    assert closure(columns, cells) == (None, None)
    assert "warning" not in caplog.text.casefold()


def test_dates_that_cannot_be_placed_are_refused(closure):
    with pytest.raises(dc.InputError, match="minute 0 needs a date"):
        closure("start,end", "2026-06-03 19:00,2026-06-07 19:00")
    cells = "5/6/2026 19:00,6/6/2026 19:00"
    with pytest.raises(dc.InputError, match="the day or the month first"):
        closure("start,end", cells)
    assert closure("start (dd/mm/yyyy hh:mm),end", cells, "2026-06-05T19:00") == (0, 1440)


@pytest.mark.parametrize(
    ("column", "cell", "factor", "warns"),
    [
        ("capacity_factor %", "50", 0.5, False),
        ("factor_pct", "50%", 0.5, False),
        ("capacity (% of usual)", "50", 0.5, False),
        ("capacity", "50 %", 0.5, False),
        ("capacity_factor", '"12,5%"', 0.125, False),
        ("capacity_factor (%)", "0.5", 0.5, True),
        ("capacity_factor", "50", 50, True),
    ],
)
def test_per_cent_is_a_unit(write, caplog, column, cell, factor, warns):
    changes = dc.read_changes(write("c.csv", f"name,from,to,{column}\nx,m,z,{cell}\n"))
    assert changes["x"] == [dc.LinkChange("m", "z", capacity_factor=factor)]
    assert ("warning" in caplog.text) == warns


def test_demand_with_dates_runs_past_midnight(write):
    rows = "z,2026-06-05 23:50,2026-06-06 00:10,5\nz,2026-06-06 23:50,2026-06-07 00:00,5"
    demand = dc.read_demand(write("d.csv", f"{DEMAND}\n{rows}"), clock_zero="23:45")
    assert demand.start.tolist() == [5, 1445]
    assert demand.end.tolist() == [25, 1455]
    assert demand.clock_zero == "2026-06-05 23:45"


@pytest.mark.parametrize("column", ["o_zone_id", "origin_node", "Origin Zone", "start_node"])
def test_demand_and_trip_tables_share_their_names_for_the_origin(write, column):
    path = write("d.csv", f"{column},{DEMAND}\na,z,0,10,100\nb,z,0,10,50\n")
    assert dc.read_demand(path, origin="a").vehicles.tolist() == [100]
    trips = dc.read_trips(path, ROADS.with_origin("a"))
    assert trips.vehicles.tolist() == [100]
    assert "did not read start, end, which seems to hold times" in str(trips.notes)


@pytest.mark.parametrize(
    ("column", "cells", "warning"),
    [
        ("car park", "ab", "seems to hold node ids"),
        ("by", ["car", "walk"], "holds modes of travel"),
        ("on", ["Sat", "Sun"], "seems to hold times"),
        ("mode", ["car", "car"], None),
        ("travel_time", ["12", "14"], None),
        ("remark", ["home fans", "away fans"], None),
    ],
)
def test_an_unread_column_is_judged_by_its_content(write, column, cells, warning):
    rows = "".join(f"z,0,10,5,{cell}\n" for cell in cells)
    demand = dc.read_demand(write("d.csv", f"{DEMAND},{column}\n{rows}"), network=ROADS)
    warnings = [note for note in demand.notes if note.startswith("warning")]
    assert [warning in note for note in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("windows", "warning"),
    [
        ([(10, 25)], None),
        ([(28, 40)], None),  # a queue is still there
        ([(10, 500), (505, 510)], None),  # the first holds the traffic for the second
        ([(-60, -30)], "over before the first vehicle"),
        ([(0, 4)], "over before the first vehicle"),
        ([(310, 325)], "the roads have cleared"),
        ([(10, 10.1)], "far shorter than a step"),
    ],
)
def test_an_incident_that_cannot_matter_draws_a_warning(windows, warning):
    changes = [dc.LinkChange("m", "z", capacity=0, start=start, end=end) for start, end in windows]
    demand = dc.Demand.from_arrays(["z"], 0, 20, 300, origin="a")
    doubts = doubts_of_incidents(dc.with_changes(ROADS, changes), demand, changes, ds=1)
    assert [warning in doubt for doubt in doubts] == ([True] if warning else [])
