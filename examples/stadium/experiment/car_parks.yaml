# @package _global_
# The crowd leaves a car park at each gate, into the evening's traffic. From the repository's root:
#     due-sweep --config-dir examples/stadium experiment=car_parks
defaults:
  - override /network: csv
  - override /demand: csv
out: outputs/car_parks
network:
  path: examples/stadium/links.csv
  nodes_path: examples/stadium/nodes.csv
  changes_path: examples/stadium/changes.csv
demand:
  path: examples/stadium/crowd.csv
  clock_zero: "17:00"
  background: examples/stadium/town_trips.csv
  background_duration: 90
horizon: 90
hydra:
  sweeper:
    params:
      demand.level: 0,1
      network.changes: none,crash,contraflow
