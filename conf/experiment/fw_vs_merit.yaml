# @package _global_
# Figure 6: Frank-Wolfe against the merit function. run.timeout=null lifts the limit.
out: outputs/fw_vs_merit
run:
  timeout: 150
hydra:
  sweeper:
    params:
      network.m: 1,2,3,4
      demand.level: S,M,L
      solver: fast,fw,merit
