defaults:
  - /csv_demand_schema@_here_
  - _self_

name: csv
