# Three domains. A slice gets one block from each.
max_load_mbps: 2000    # the largest load that one slice may ask for
latency_scale_ms: 10   # the largest idle latency of any block; `measured` does not need it
learner:
  kind: measured       # or rpts (the default), pts, adaptive
domains:
  - name: ran
    blocks:
      - {name: macro, capacity_mbps: 5000, cost: 3}
      - {name: small-cell, capacity_mbps: 2000}
  - name: transport
    blocks:
      - {name: fibre, cost: 2}
      - {name: microwave, capacity_mbps: 1000}
  - name: core
    blocks:
      - {name: edge, cost: 4}
      - {name: central}
