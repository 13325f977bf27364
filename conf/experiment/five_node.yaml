# @package _global_
# Figures 2 to 4: cumulative curves and route times on the five-node network.
defaults:
  - override /network: five_node
out: outputs/five_node
report:
  runs: [solver=fw]
hydra:
  sweeper:
    params:
      solver: fast,fw,merit
