# Two sites and three domains. A slice gets one block from each domain, along the links.
max_load_mbps: 2000    # the largest load that one slice may ask for
latency_scale_ms: 10   # the largest idle latency of any block; `measured` does not need it
learner:
  kind: measured       # or rpts (the default), pts, adaptive
domains:
  - name: ran
    blocks:
      - name: macro
        capacity_mbps: 5000
        cost: 3
        labels: {site: a}
        links: [fibre, microwave]   # the next domain's blocks that it reaches; absent: all
        area:                       # GeoJSON, longitude first
          type: Polygon
          coordinates: [[[16.30, 48.18], [16.40, 48.18], [16.40, 48.24], [16.30, 48.24], [16.30, 48.18]]]
      - name: small-cell
        capacity_mbps: 2000
        labels: {site: b}
        links: [microwave]
        area:
          type: Polygon
          coordinates: [[[16.54, 48.10], [16.60, 48.10], [16.60, 48.13], [16.54, 48.13], [16.54, 48.10]]]
  - name: transport
    blocks:
      - {name: fibre, cost: 2}
      - {name: microwave, capacity_mbps: 1000}
  - name: core
    blocks:
      - {name: edge, cost: 4, labels: {tier: edge}}
      - {name: central, labels: {tier: central}}
