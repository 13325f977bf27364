# @package _global_
# Figures 8 and 9: the cost and the resolution of a time step. plan.exclude=[] lifts the limit.
out: outputs/time_step
plan:
  exclude:
    - solver=fw and network.m>8
report:
  runs: [m=1 ds=1 solver=fw, m=1 ds=5 solver=fw, m=1 ds=10 solver=fw]
  links: [[13, 12]]
hydra:
  sweeper:
    params:
      network.m: 1,2,4,8,14,25
      ds: 0.1,1,5,10
      solver: fast,fw
