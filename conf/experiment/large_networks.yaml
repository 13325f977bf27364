# @package _global_
# Figure 7: grids of up to 40,400 links. plan.exclude=[] lifts the limit.
out: outputs/large_networks
plan:
  exclude:
    - solver=fw and network.m>14
hydra:
  sweeper:
    params:
      network.m: 8,14,17,20,22,25
      demand.level: S,M,L
      solver: fast,fw
