# @package _global_
# Appendix IV. Set network.path to Goldcoast_network_2016_01.tntp, from Transportation Networks
# for Research. run.timeout=null lifts the limit.
defaults:
  - override /network: tntp
out: outputs/gold_coast
network:
  origin: "1"
  capacity: dial
run:
  timeout: 1800
hydra:
  sweeper:
    params:
      solver: fast,fw
