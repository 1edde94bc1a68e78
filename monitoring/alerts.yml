# Alert rules for Slicewise. Add this file to Prometheus's `rule_files`.
# Every orchestrator on a store shows the same state, so the rules take the maximum over them.
groups:
  - name: slicewise
    rules:
      - alert: SlicewiseBlockDown
        expr: max by (network, domain, block) (slicewise_block_down) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.domain }}/{{ $labels.block }} is down in {{ $labels.network }}. See `slicewise status`."

      # The job may have any name, so a target counts as Slicewise if it has shown its metrics.
      - alert: SlicewiseDown
        expr: up == 0 and on (job, instance) last_over_time(slicewise_store_up[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Slicewise at {{ $labels.instance }} does not answer, or refuses Prometheus's token."

      # This also covers a target that service discovery has dropped, or that never answered.
      - alert: SlicewiseAbsent
        expr: absent(slicewise_store_up)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus gets no metrics from any Slicewise, so no other rule can fire.

      - alert: SlicewiseStoreDown
        expr: slicewise_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store does not answer.

      - alert: SlicewiseRequestsFailing
        expr: |
          sum by (instance) (rate(slicewise_requests_total{status=~"5.."}[5m]))
            / sum by (instance) (rate(slicewise_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5% of requests fail. The log names the cause.

      - alert: SlicewisePromisesAtRisk
        expr: max by (network) (slicewise_slices_at_risk) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Promises at risk in {{ $labels.network }}: {{ $value }}. See `slicewise sla`."

      - alert: SlicewiseSlicesMovingOften
        expr: |
          max by (network) (increase(slicewise_slice_moves_total[15m]))
            > 3 * max by (network) (slicewise_slices_active > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Slices in {{ $labels.network }} moved over three times each in 15 minutes."

      - alert: SlicewiseBlockLossy
        expr: |
          max by (network, domain, block) (slicewise_block_loss_ratio) > 0.05
            unless max by (network, domain, block) (slicewise_block_down) == 1
            unless max by (network, domain, block) (slicewise_block_flag{flag="maintenance"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.domain }}/{{ $labels.block }} loses {{ $value | humanizePercentage }} of its probes."

      - alert: SlicewiseBlockNearlyFull
        expr: max by (network, domain, block) (slicewise_block_reserved_ratio) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.domain }}/{{ $labels.block }} is over 90% reserved."

      - alert: SlicewiseBlockTelemetry
        expr: max by (network, domain, block, flag) (slicewise_block_flag{flag=~"misfit|silent|stale"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.domain }}/{{ $labels.block }} is {{ $labels.flag }}. See `slicewise status`."
