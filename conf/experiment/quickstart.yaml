# @package _global_
# All three solvers on small grids, in under a minute.
out: outputs/quickstart
plan:
  exclude:
    - solver=merit and network.m>1
    - solver=fw and network.m>4
report:
  runs: [m=4 level=L solver=fast]
hydra:
  sweeper:
    params:
      network.m: 1,2,4,8
      demand.level: S,M,L
      solver: fast,fw,merit
