# promtool test rules monitoring/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="slicing", instance="a"}', values: 1 1 0x30}
      - {series: 'slicewise_store_up{job="slicing", instance="a"}', values: 1 1 stale}
      - {series: 'up{job="slicing", instance="b"}', values: 1x10 stale}
      - {series: 'slicewise_store_up{job="slicing", instance="b"}', values: 1x10 stale}
      - {series: 'up{job="printers", instance="c"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 1m, alertname: SlicewiseDown, exp_alerts: []}
      - eval_time: 25m
        alertname: SlicewiseDown
        exp_alerts:
          - exp_labels: {severity: critical, job: slicing, instance: a}
            exp_annotations: {summary: "Slicewise at a does not answer, or refuses Prometheus's token."}
      - {eval_time: 10m, alertname: SlicewiseAbsent, exp_alerts: []}
      - eval_time: 20m
        alertname: SlicewiseAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus gets no metrics from any Slicewise, so no other rule can fire.

  - interval: 1m
    input_series:
      - {series: 'slicewise_store_up{instance="a"}', values: 1 0 1 1 0x5}
      - {series: 'slicewise_requests_total{instance="a", status="201"}', values: 0+90x30}
      - {series: 'slicewise_requests_total{instance="a", status="503"}', values: 0+10x30}
      - {series: 'slicewise_requests_total{instance="b", status="409"}', values: 0+99x30}
      - {series: 'slicewise_requests_total{instance="b", status="503"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 2m, alertname: SlicewiseStoreDown, exp_alerts: []}
      - eval_time: 6m
        alertname: SlicewiseStoreDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: The store does not answer.}
      - eval_time: 15m
        alertname: SlicewiseRequestsFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: Over 5% of requests fail. The log names the cause.}

  - interval: 1m
    input_series:
      - {series: 'slicewise_slices_at_risk{instance="a", network="lab"}', values: 2x30}
      - {series: 'slicewise_slices_at_risk{instance="b", network="lab"}', values: 2x30}
      - {series: 'slicewise_slices_at_risk{instance="a", network="brief"}', values: 0x7 9 9 9 0x20}
      - {series: 'slicewise_slices_active{network="lab"}', values: 10x30}
      - {series: 'slicewise_slices_active{network="brief"}', values: 10x30}
      - {series: 'slicewise_slice_moves_total{network="lab"}', values: 0+4x30}
      - {series: 'slicewise_slice_moves_total{network="brief"}', values: 0x7 9x23}
    alert_rule_test:
      - eval_time: 10m
        alertname: SlicewisePromisesAtRisk
        exp_alerts:
          - exp_labels: {severity: warning, network: lab}
            exp_annotations: {summary: "Promises at risk in lab: 2. See `slicewise sla`."}
      - eval_time: 20m
        alertname: SlicewiseSlicesMovingOften
        exp_alerts:
          - exp_labels: {severity: warning, network: lab}
            exp_annotations: {summary: Slices in lab moved over three times each in 15 minutes.}

  - interval: 1m
    input_series:
      - {series: 'slicewise_block_reserved_ratio{network="lab", domain="ran", block="a"}', values: 0.95x30}
      - {series: 'slicewise_block_reserved_ratio{network="lab", domain="ran", block="b"}', values: 0.9x30}
      - {series: 'slicewise_block_flag{network="lab", domain="ran", block="a", flag="silent"}', values: 1x30}
      - {series: 'slicewise_block_flag{network="lab", domain="ran", block="a", flag="misfit"}', values: 0x30}
      - {series: 'slicewise_block_flag{network="lab", domain="ran", block="b", flag="disabled"}', values: 1x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: SlicewiseBlockNearlyFull
        exp_alerts:
          - exp_labels: {severity: warning, network: lab, domain: ran, block: a}
            exp_annotations: {summary: ran/a is over 90% reserved.}
      - eval_time: 20m
        alertname: SlicewiseBlockTelemetry
        exp_alerts:
          - exp_labels: {severity: warning, network: lab, domain: ran, block: a, flag: silent}
            exp_annotations: {summary: ran/a is silent. See `slicewise status`.}

  - interval: 1m
    input_series:
      - {series: 'slicewise_block_down{instance="a", network="lab", domain="wan", block="fibre"}', values: 0 1x30}
      - {series: 'slicewise_block_down{instance="b", network="lab", domain="wan", block="fibre"}', values: 0 1x30}
      - {series: 'slicewise_block_down{instance="a", network="lab", domain="wan", block="lte"}', values: 0x30}
      - {series: 'slicewise_block_loss_ratio{network="lab", domain="wan", block="fibre"}', values: 0 1x30}
      - {series: 'slicewise_block_loss_ratio{network="lab", domain="wan", block="lte"}', values: 0.08x30}
      - {series: 'slicewise_block_loss_ratio{network="lab", domain="wan", block="dsl"}', values: 0.01x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: SlicewiseBlockDown, exp_alerts: []}
      - eval_time: 1m
        alertname: SlicewiseBlockDown
        exp_alerts:
          - exp_labels: {severity: critical, network: lab, domain: wan, block: fibre}
            exp_annotations: {summary: wan/fibre is down in lab. See `slicewise status`.}
      - eval_time: 20m
        alertname: SlicewiseBlockLossy
        exp_alerts:
          - exp_labels: {severity: warning, network: lab, domain: wan, block: lte}
            exp_annotations: {summary: wan/lte loses 8% of its probes.}
