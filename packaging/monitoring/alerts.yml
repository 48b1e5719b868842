# Prometheus alert rules for dcp-send and dcp-recv. They expect the job name "dcp".
#
# The relay judges its own alarms every second, with hysteresis, and holds each
# for at least a few seconds. The rules pass those on, and add what the relay
# cannot see or what could slip between two scrapes.
groups:
  - name: dcp
    rules:
      - alert: DcpRelayDown
        expr: up{job="dcp"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: DcpOffAir
        expr: dcp_stream_up == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.stream }} delivers no packets"

      - alert: DcpOutputHarmed
        expr: dcp_alarm{severity="critical", alarm!="silent"} == 1
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.stream }} has the alarm {{ $labels.alarm }}"

      - alert: DcpAtRisk
        expr: dcp_alarm{severity="warning"} == 1
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.stream }} has the warning {{ $labels.alarm }}"

      - alert: DcpLostPackets
        expr: increase(dcp_packets_lost_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.stream }} has lost packets in the last 10 minutes"

      - alert: DcpRestarting
        expr: resets(dcp_uptime_seconds[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"

      - alert: DcpReloadRefused
        expr: dcp_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a config file with which it would not start"
