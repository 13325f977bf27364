"""The routes of a run's whole vehicles, as a table in the user's ids and names."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from due_core.model.way_back import NOWHERE
from sweep.analysis.vehicles import whole_vehicles


def route_table(run: xr.Dataset) -> pd.DataFrame:
    """A row for each route and kind of traffic, the busiest first.

    Routes are numbered in the order of their first departures, as in a scenario for SUMO.
    """
    traffic = run.due.traffic
    way_back = traffic.way_back
    ids = run["node"].to_numpy().tolist()
    names = run["link_name"].to_numpy() if "link_name" in run else np.full(run.sizes["link"], "")
    lengths = run["length"].to_numpy() if "length" in run else np.full(len(names), np.nan)
    vehicles = whole_vehicles(run)
    routes = list(dict.fromkeys(vehicles["route"]))
    numbers = {route: number for number, route in enumerate(routes, 1)}
    vehicles["route"] = [numbers[route] for route in vehicles["route"]]

    rows = []
    for (number, kind), departures in vehicles.groupby(["route", "kind"])["departure"]:
        links = np.array(routes[number - 1])
        roads = way_back.user_link[links]
        roads = roads[(roads != NOWHERE) & way_back.is_road[roads]]
        nodes = way_back.user_node[[traffic.tail[links[0]], *traffic.head[roads]]]
        ends_at_exit = traffic.head[links[-1]] == way_back.outside
        streets = [name for name, _ in itertools.groupby(filter(None, names[roads]))]
        row = {
            "route": int(number),
            "kind": kind,
            "origin": ids[nodes[0]],
            "destination": ids[nodes[-1]],
            "exit_name": str(names[links[-1]]) if ends_at_exit else "",
            "vehicles": len(departures),
            "first_departure (min)": departures.min(),
            "last_departure (min)": departures.max(),
            "free_flow_time (min)": traffic.free_flow_time[links].sum(),
            "length (km)": lengths[roads].sum(),
            "nodes": " > ".join(traffic.ids[nodes]),
            "streets": " > ".join(streets),
        }
        rows.append(row)
    rows.sort(key=lambda row: -row["vehicles"])
    return pd.DataFrame(rows)
