# @package _global_
# Figure 6: Frank-Wolfe against the merit function. plan.exclude=[] lifts the limit.
out: outputs/fw_vs_merit
plan:
  exclude:
    - solver=merit and network.m>2
hydra:
  sweeper:
    params:
      network.m: 1,2,3,4
      demand.level: S,M,L
      solver: fast,fw,merit
