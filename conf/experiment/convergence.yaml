# @package _global_
# Figure 10: Frank-Wolfe's error within steps 7 and 23. network.m=25 gives the paper's size.
out: outputs/convergence
network:
  m: 8
hydra:
  sweeper:
    params:
      solver: fast,fw
      solver.trace_steps: "[7,23]"
