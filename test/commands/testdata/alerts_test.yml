rule_files: [../../../packaging/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'dcp_stream_up{instance="tx", stream="a"}', values: 1 1 1 0}
      - {series: 'dcp_alarm{instance="tx", stream="a", alarm="path_down", severity="warning"}', values: 0 1 0 0}
      - {series: 'dcp_alarm{instance="tx", stream="a", alarm="loss", severity="critical"}', values: 0 0 1 0}
      - {series: 'dcp_alarm{instance="tx", stream="a", alarm="silent", severity="critical"}', values: 0 0 0 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: DcpAtRisk}
      - eval_time: 1m
        alertname: DcpAtRisk
        exp_alerts:
          - exp_labels: {instance: tx, stream: a, alarm: path_down, severity: warning}
            exp_annotations: {summary: tx a has the warning path_down}
      - eval_time: 2m
        alertname: DcpOutputHarmed
        exp_alerts:
          - exp_labels: {instance: tx, stream: a, alarm: loss, severity: critical}
            exp_annotations: {summary: tx a has the alarm loss}
      - {eval_time: 2m, alertname: DcpOffAir}
      - {eval_time: 3m, alertname: DcpOutputHarmed}
      - eval_time: 3m
        alertname: DcpOffAir
        exp_alerts:
          - exp_labels: {instance: tx, stream: a, severity: critical}
            exp_annotations: {summary: tx a delivers no packets}
