# @package _global_
# A stadium empties. Run from the repository's root:
#     due-sweep --config-dir examples/stadium experiment=stadium
defaults:
  - override /network: csv
out: outputs/stadium
network:
  path: examples/stadium/links.csv
  nodes_path: examples/stadium/nodes.csv
  changes_path: examples/stadium/changes.csv
  origin: Stadium
demand:
  destinations: [Northtown, Eastport, Southfield, Westend]
horizon: 90
report:
  runs: [vehicles=6000 changes=bridge_closed duration=30]
hydra:
  sweeper:
    params:
      demand.vehicles: 2000,4000,6000
      network.changes: none,bridge_closed,contraflow
      demand.duration: 15,30,60,90
