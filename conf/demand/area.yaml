defaults:
  - /area_demand_schema@_here_
  - _self_

name: area
