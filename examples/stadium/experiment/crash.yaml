# @package _global_
# A crash on the bridge, sooner or later. Run from the repository's root:
#     due-sweep --config-dir examples/stadium experiment=crash
defaults:
  - override /network: csv
out: outputs/crash
network:
  path: examples/stadium/links.csv
  nodes_path: examples/stadium/nodes.csv
  changes_path: examples/stadium/changes.csv
  origin: Stadium
demand:
  destinations: [Northtown, Eastport, Southfield, Westend]
  vehicles: 6000
  shape: rayleigh
ds: 0.25
hydra:
  sweeper:
    params:
      network.changes: none,crash
      network.changes_shift: -10,0,10,20
