## gaugewatch's configuration, usually at /etc/gaugewatch/config.yaml.
##
## As it stands, this file watches one Geekworm X1202. To use a setting, take the "# " off its
## lines. `gaugewatch check` validates the result; docs/settings.md lists every setting.

devices:
  - name: ups
    ## A board fills in the driver, bus, address, GPIO lines and cells. Each can be overridden.
    board: x1202
    ## On a Pi 5, follow changes of load by its own power meter.
#     host_power: pi5

  ## A current monitor on a pack of your own.
#   - name: pack
#     driver: ina226
#     bus: 1
#     address: 0x41
#     interval: 1s
#     retry: {attempts: 3, initial_delay: 10ms, max_delay: 1s}
#     shunt_ohms: 0.005
      ## What a positive reading means on this board.
#     positive_current: discharging
      ## A smaller drain does not by itself mean an outage.
#     idle_current_ma: 100
      ## Any device can have a line that says whether mains is present.
#     mains_line: {line: 17, active: high, bias: pull-down}
#     battery:
#       cells_in_series: 2
#       capacity_mah: 2000
#       chemistry: li-ion
        ## Time to empty counts down to this: the voltage at which your host stops.
#       empty_cell_volts: 3.2
        ## For a charger that stops short of 4.2 V.
#       full_cell_volts: 4.1
        ## One cell's rest voltages, if you have measured them.
#       voltage_table:
#         - {percent: 0, volts: 3.0}
#         - {percent: 10, volts: 3.55}
#         - {percent: 50, volts: 3.75}
#         - {percent: 100, volts: 4.2}

  ## A battery that a kernel driver already reads.
#   - name: laptop
#     driver: power_supply
#     path: /sys/class/power_supply/BAT0

  ## No hardware: an emulated chip on a modelled pack, at 60 times real speed.
#   - name: bench
#     driver: max17040
#     emulate: {speed: 60}

## The status page and /metrics. Without this, only this machine can reach them.
# http:
#   listen: 0.0.0.0:17040
#   tls: {cert_file: server.pem, key_file: server.key}
    ## Lines of user:hash, as `htpasswd -nBC 10 USER` prints them.
#   basic_auth_file: users

# mqtt:
#   url: mqtts://broker.example:8883
#   node: shed-pi
#   username: gaugewatch
#   password_file: mqtt-password
    ## For a private authority. The system's are trusted otherwise.
#   tls: {ca_file: ca.pem}
#   home_assistant: true
    ## Publish at most this often. Changes of state always go at once.
#   min_interval: 10s

## What is learned of each pack, and what the broker has yet to receive.
# state_dir: /var/lib/gaugewatch

## A log for `gaugewatch replay` and `gaugewatch calibrate`.
# csv_log: {folder: /var/lib/gaugewatch/logs, max_mb: 50, min_interval: 10s}

## Let a NAS or another machine share the battery, as a NUT client. See docs/nut.md.
# nut:
#   listen: 0.0.0.0:3493
#   device: ups
    ## Synology needs the name ups, and QNAP qnapups.
#   names: [ups]

## CANopen telemetry for one or two packs, laid out as on OreSat's battery card.
# can: {interface: can0, node_id: 4, devices: [ups], interval: 10s}

## Shut down when any one of these has held for `hold`. Without this section, never.
# shutdown:
#   device: ups
#   below_percent: 5
#   below_cell_volts: 3.2
#   below_time_to_empty: 5m
#   hold: 20s
#   startup_grace: 2m
    ## After the halt, tell the board to switch off, and to start again with mains.
#   cut_power: true
    ## Log and announce the shutdown, but do not run the command.
#   dry_run: true
#   command: [systemctl, poweroff, --check-inhibitors=no]
    ## Without this, a command that is under way is never ended.
#   timeout: 10m

## Keep the cells short of full, so that they age more slowly.
# charge_limit: {device: ups, stop_above_percent: 85, resume_below_percent: 75}

## Your own commands. They get the facts in GAUGEWATCH_* environment variables.
# hooks:
#   - events: [power_lost, power_restored, battery_low]
#     command: [/usr/local/bin/tell-me]
#     timeout: 10s
