defaults:
  - /sumo_network_schema@_here_
  - _self_

name: sumo
