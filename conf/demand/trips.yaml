defaults:
  - /trips_demand_schema@_here_
  - _self_

name: trips
