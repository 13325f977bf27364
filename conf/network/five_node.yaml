defaults:
  - /five_node_network_schema@_here_
  - _self_

name: five_node
