# Prometheus alerting rules for gaugewatch. Every match is on job, instance and device together,
# since hosts often have devices of the same name.
groups:
  - name: gaugewatch-battery
    rules:
      # Where nothing tells of external power, discharging stands in for its loss.
      - alert: OnBattery
        expr: |
          gaugewatch_external_power == 0
          or max without (state) (gaugewatch_state{state="discharging"} == 1)
            unless on (job, instance, device) gaugewatch_external_power
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} is running on battery"

      - alert: BatteryLow
        expr: |
          gaugewatch_state_of_charge_ratio < 0.2
          unless on (job, instance, device) gaugewatch_state{state=~"charging|absent"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} is down to {{ $value | humanizePercentage }}"

      - alert: BatteryNearlyEmpty
        expr: gaugewatch_time_to_empty_seconds < 600
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has {{ $value | humanizeDuration }} left"

      # As a share of the rest voltage, so that one threshold suits any number of cells. One dip
      # stays in the peak for a minute, which is too short to fire.
      - alert: BatterySagHeavy
        expr: gaugewatch_voltage_sag_peak_volts / (gaugewatch_rest_voltage_volts > 0) > 0.1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} sags by {{ $value | humanizePercentage }} under load"
          description: The load is too heavy for the pack, or its cells or contacts are worn.

      - alert: BatteryCellsImbalanced
        expr: gaugewatch_cell_imbalance_volts > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The cells of {{ $labels.device }} on {{ $labels.instance }} are {{ $value | humanize }}V apart"
          description: The weakest cell empties first, and may be damaged before the pack reads low.

      - alert: BatteryHot
        expr: |
          max without (thermistor) (
            gaugewatch_temperature_celsius or gaugewatch_thermistor_temperature_celsius
          ) > 50
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} is at {{ $value | printf "%.0f" }} °C'

      - alert: BatteryWorn
        expr: gaugewatch_health_ratio < 0.7
        for: 1h
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} holds {{ $value | humanizePercentage }} of its design capacity"

      # Only once charging has ended, since every runtime is short just after an outage. A pack
      # that a charge limit holds is idle.
      - alert: BatteryRuntimeShort
        expr: |
          gaugewatch_runtime_seconds < 1800
          and on (job, instance, device) gaugewatch_state{state=~"full|idle"} == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} would last only {{ $value | humanizeDuration }}"
          description: The load has grown, the cells are worn, or the pack is not being charged.

      # A dip lasts seconds, so one is enough, and the window keeps repeated dips in one alert.
      # Every device with host_power reports the same alarm, so there is one alert for the host.
      - alert: HostUndervoltage
        expr: max without (device) (max_over_time(gaugewatch_host_undervoltage[10m])) == 1
        labels:
          severity: warning
        annotations:
          summary: "The supply voltage of {{ $labels.instance }} fell too low in the last 10 minutes"
          description: Check the power supply, its cable, and the contacts between the UPS board and the Pi.

  - name: gaugewatch-agent
    rules:
      - alert: GaugeDown
        expr: gaugewatch_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} cannot be read"
          description: The agent's status page and its log name the cause.

      # The wait outlasts the window, so one burst of errors does not fire. A gauge that is down
      # throughout has its own alert.
      - alert: GaugeBusErrorsRising
        expr: |
          sum without (kind) (rate(gaugewatch_errors_total[5m]))
            / (rate(gaugewatch_samples_total[5m]) > 0) > 0.05
          and on (job, instance, device) max_over_time(gaugewatch_up[5m]) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} has {{ $value | printf "%.2f" }} errors a sample'
          description: Check the wiring, the pull-up resistors and the bus speed.

      # A target is known for an agent by its job's name, or by having answered as one this week.
      - alert: GaugewatchAgentGone
        expr: |
          up{job=~".*gaugewatch.*"} == 0
          or up == 0 and on (job, instance) last_over_time(gaugewatch_build_info[1w])
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer"
          description: If the host was on battery, it may have run out or shut down.
