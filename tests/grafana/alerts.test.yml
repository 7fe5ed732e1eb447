# For `promtool test rules`. In each test host a has the trouble. Its device has namesakes on other
# hosts that come close to it, and must neither fire nor silence it.
rule_files: [../../grafana/alerts.yml]
evaluation_interval: 30s

tests:
  - name: an outage fires after a minute, and ends with it
    interval: 1m
    input_series:
      - {series: 'gaugewatch_external_power{instance="a", device="ups"}', values: 1 0 0 0 1}
      - {series: 'gaugewatch_state{instance="a", device="ups", state="discharging"}', values: 0 1 1 1 0}
      - {series: 'gaugewatch_external_power{instance="b", device="ups"}', values: 1x4}
      - {series: 'gaugewatch_state{instance="b", device="ups", state="discharging"}', values: 1x4}
    alert_rule_test:
      - {alertname: OnBattery, eval_time: 90s}
      - alertname: OnBattery
        eval_time: 2m
        exp_alerts: &on-battery
          - exp_labels: &warning {instance: a, device: ups, severity: warning}
            exp_annotations: {summary: ups on a is running on battery}
      - {alertname: OnBattery, eval_time: 4m}

  - name: discharging is an outage where nothing tells of external power
    interval: 1m
    input_series:
      - {series: 'gaugewatch_state{instance="a", device="ups", state="discharging"}', values: 1x2}
      - {series: 'gaugewatch_external_power{instance="b", device="ups"}', values: 1x2}
    alert_rule_test:
      - {alertname: OnBattery, eval_time: 2m, exp_alerts: *on-battery}

  - name: a low battery fires unless it is charging
    interval: 1m
    input_series:
      - {series: 'gaugewatch_state_of_charge_ratio{instance="a", device="ups"}', values: 0.2 0.19 0.18}
      - {series: 'gaugewatch_state{instance="a", device="ups", state="charging"}', values: 0x2}
      - {series: 'gaugewatch_state_of_charge_ratio{instance="b", device="ups"}', values: 0x2}
      - {series: 'gaugewatch_state{instance="b", device="ups", state="charging"}', values: 1x2}
    alert_rule_test:
      - {alertname: BatteryLow, eval_time: 90s}
      - alertname: BatteryLow
        eval_time: 2m
        exp_alerts:
          - exp_labels: *warning
            exp_annotations: {summary: ups on a is down to 18%}

  - name: under ten minutes left fires
    interval: 1m
    input_series:
      - {series: 'gaugewatch_time_to_empty_seconds{instance="a", device="ups"}', values: 630-60x2}
      - {series: 'gaugewatch_time_to_empty_seconds{instance="b", device="ups"}', values: 600x2}
    alert_rule_test:
      - {alertname: BatteryNearlyEmpty, eval_time: 1m}
      - alertname: BatteryNearlyEmpty
        eval_time: 2m
        exp_alerts:
          - exp_labels: &critical {instance: a, device: ups, severity: critical}
            exp_annotations: {summary: ups on a has 8m 30s left}

  - name: lasting sag fires for one cell, but not the same volts over two cells, nor one dip
    interval: 1m
    input_series:
      - {series: 'gaugewatch_voltage_sag_peak_volts{instance="a", device="ups"}', values: 0.5x2}
      - {series: 'gaugewatch_rest_voltage_volts{instance="a", device="ups"}', values: 4x2}
      - {series: 'gaugewatch_voltage_sag_peak_volts{instance="b", device="ups"}', values: 0.5x2}
      - {series: 'gaugewatch_rest_voltage_volts{instance="b", device="ups"}', values: 8x2}
      - {series: 'gaugewatch_voltage_sag_peak_volts{instance="c", device="ups"}', values: 0 0.9 0.9}
      - {series: 'gaugewatch_rest_voltage_volts{instance="c", device="ups"}', values: 4x2}
    alert_rule_test:
      - alertname: BatterySagHeavy
        eval_time: 2m
        exp_alerts:
          - exp_labels: *warning
            exp_annotations:
              summary: ups on a sags by 12.5% under load
              description: The load is too heavy for the pack, or its cells or contacts are worn.

  - name: cells that stay apart fire
    interval: 1m
    input_series:
      - {series: 'gaugewatch_cell_imbalance_volts{instance="a", device="ups"}', values: 0.15x15}
      - {series: 'gaugewatch_cell_imbalance_volts{instance="b", device="ups"}', values: 0.09x15}
    alert_rule_test:
      - {alertname: BatteryCellsImbalanced, eval_time: 14m}
      - alertname: BatteryCellsImbalanced
        eval_time: 15m
        exp_alerts:
          - exp_labels: *warning
            exp_annotations:
              summary: The cells of ups on a are 150mV apart
              description: The weakest cell empties first, and may be damaged before the pack reads low.

  - name: a hot pack fires once, with its hottest sensor
    interval: 1m
    input_series:
      - {series: 'gaugewatch_temperature_celsius{instance="a", device="ups"}', values: 52x2}
      - {series: 'gaugewatch_thermistor_temperature_celsius{instance="a", device="ups", thermistor="2"}', values: 61x2}
      - {series: 'gaugewatch_temperature_celsius{instance="b", device="ups"}', values: 49x2}
    alert_rule_test:
      - {alertname: BatteryHot, eval_time: 1m}
      - alertname: BatteryHot
        eval_time: 2m
        exp_alerts:
          - exp_labels: *critical
            exp_annotations: {summary: ups on a is at 61 °C}

  - name: a worn pack fires after an hour
    interval: 1m
    input_series:
      - {series: 'gaugewatch_health_ratio{instance="a", device="ups"}', values: 0.65x60}
      - {series: 'gaugewatch_health_ratio{instance="b", device="ups"}', values: 0.71x60}
    alert_rule_test:
      - {alertname: BatteryWorn, eval_time: 59m}
      - alertname: BatteryWorn
        eval_time: 1h
        exp_alerts:
          - exp_labels: {instance: a, device: ups, severity: info}
            exp_annotations: {summary: ups on a holds 65% of its design capacity}

  - name: a short runtime fires on a full pack, but not in an outage, while recharging or in a busy spell
    interval: 1m
    input_series:
      - {series: 'gaugewatch_runtime_seconds{instance="a", device="ups"}', values: 1500x30 1900}
      - {series: 'gaugewatch_state{instance="a", device="ups", state="full"}', values: 1x31}
      - {series: 'gaugewatch_state{instance="a", device="ups", state="idle"}', values: 0x31}
      - {series: 'gaugewatch_runtime_seconds{instance="b", device="ups"}', values: 1800x31}
      - {series: 'gaugewatch_state{instance="b", device="ups", state="full"}', values: 1x31}
      - {series: 'gaugewatch_runtime_seconds{instance="c", device="ups"}', values: 600x31}
      - {series: 'gaugewatch_state{instance="c", device="ups", state="full"}', values: 0x31}
      - {series: 'gaugewatch_state{instance="c", device="ups", state="charging"}', values: 1x31}
      - {series: 'gaugewatch_runtime_seconds{instance="d", device="ups"}', values: 600x31}
      - {series: 'gaugewatch_state{instance="d", device="ups", state="full"}', values: 0x31}
      - {series: 'gaugewatch_state{instance="d", device="ups", state="discharging"}', values: 1x31}
      - {series: 'gaugewatch_runtime_seconds{instance="e", device="ups"}', values: 4000x9 1500x21}
      - {series: 'gaugewatch_state{instance="e", device="ups", state="full"}', values: 1x31}
    alert_rule_test:
      - {alertname: BatteryRuntimeShort, eval_time: 29m}
      - alertname: BatteryRuntimeShort
        eval_time: 30m
        exp_alerts: &short-runtime
          - exp_labels: *warning
            exp_annotations:
              summary: ups on a would last only 25m 0s
              description: The load has grown, the cells are worn, or the pack is not being charged.
      - {alertname: BatteryRuntimeShort, eval_time: 31m}

  - name: a short runtime fires on a pack that a charge limit holds, and an unknown one does not
    interval: 1m
    input_series:
      - {series: 'gaugewatch_runtime_seconds{instance="a", device="ups"}', values: 1500x30}
      - {series: 'gaugewatch_state{instance="a", device="ups", state="idle"}', values: 1x30}
      - {series: 'gaugewatch_state{instance="b", device="ups", state="idle"}', values: 1x30}
    alert_rule_test:
      - {alertname: BatteryRuntimeShort, eval_time: 30m, exp_alerts: *short-runtime}

  - name: one dip of the supply fires once for the host, and for ten minutes
    interval: 1m
    input_series:
      - {series: 'gaugewatch_host_undervoltage{instance="a", device="ups"}', values: 0 1 0x10}
      - {series: 'gaugewatch_host_undervoltage{instance="a", device="spare"}', values: 0 1 0x10}
      - {series: 'gaugewatch_host_undervoltage{instance="b", device="ups"}', values: 0x12}
    alert_rule_test:
      - {alertname: HostUndervoltage, eval_time: 30s}
      - alertname: HostUndervoltage
        eval_time: 1m
        exp_alerts: &undervoltage
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The supply voltage of a fell too low in the last 10 minutes
              description: Check the power supply, its cable, and the contacts between the UPS board and the Pi.
      - {alertname: HostUndervoltage, eval_time: 10m, exp_alerts: *undervoltage}
      - {alertname: HostUndervoltage, eval_time: 12m}

  - name: a gauge that stays down fires, and one failed sample does not
    interval: 30s
    input_series:
      - {series: 'gaugewatch_up{instance="a", device="ups"}', values: 1 0 0 0}
      - {series: 'gaugewatch_up{instance="b", device="ups"}', values: 1 0 1 0}
    alert_rule_test:
      - alertname: GaugeDown
        eval_time: 90s
        exp_alerts:
          - exp_labels: *critical
            exp_annotations:
              summary: ups on a cannot be read
              description: The agent's status page and its log name the cause.

  - name: steady errors of all kinds add up, but one burst or a dead gauge does not fire
    interval: 1m
    input_series:
      - {series: 'gaugewatch_up{instance="a", device="ups"}', values: 1x15}
      - {series: 'gaugewatch_samples_total{instance="a", device="ups"}', values: 600+60x15}
      - {series: 'gaugewatch_errors_total{instance="a", device="ups", kind="nack"}', values: 30+3x15}
      - {series: 'gaugewatch_errors_total{instance="a", device="ups", kind="timeout"}', values: 30+3x15}
      - {series: 'gaugewatch_up{instance="b", device="ups"}', values: 1x15}
      - {series: 'gaugewatch_samples_total{instance="b", device="ups"}', values: 600+60x15}
      - {series: 'gaugewatch_errors_total{instance="b", device="ups", kind="nack"}', values: 0 180x14}
      - {series: 'gaugewatch_up{instance="c", device="ups"}', values: 0x15}
      - {series: 'gaugewatch_samples_total{instance="c", device="ups"}', values: 600+60x15}
      - {series: 'gaugewatch_errors_total{instance="c", device="ups", kind="nack"}', values: 0+180x15}
    alert_rule_test:
      - {alertname: GaugeBusErrorsRising, eval_time: 5m}
      - alertname: GaugeBusErrorsRising
        eval_time: 12m
        exp_alerts:
          - exp_labels: *warning
            exp_annotations:
              summary: ups on a has 0.10 errors a sample
              description: Check the wiring, the pull-up resistors and the bus speed.

  - name: an agent is missed whatever its job is called, and other exporters are not
    interval: 1m
    input_series:
      - {series: 'up{job="power", instance="a"}', values: 1 0x60}
      - {series: 'gaugewatch_build_info{job="power", instance="a", version="1"}', values: 1 stale}
      - {series: 'up{job="node", instance="a"}', values: 1 0x60}
      - {series: 'up{job="gaugewatch", instance="b"}', values: 1x61}
    alert_rule_test:
      - {alertname: GaugewatchAgentGone, eval_time: 2m}
      - alertname: GaugewatchAgentGone
        eval_time: 1h
        exp_alerts:
          - exp_labels: {job: power, instance: a, severity: critical}
            exp_annotations: &gone
              summary: The agent on a does not answer
              description: If the host was on battery, it may have run out or shut down.

  - name: an agent that never answered is missed by its job's name
    interval: 1m
    input_series:
      - {series: 'up{job="gaugewatch", instance="a"}', values: 0x2}
    alert_rule_test:
      - alertname: GaugewatchAgentGone
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: gaugewatch, instance: a, severity: critical}
            exp_annotations: *gone
