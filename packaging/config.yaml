# Every setting is explained in /usr/share/doc/gaugewatch/config.example.yaml.
# After a change: gaugewatch check && sudo systemctl reload-or-restart gaugewatch

# Put your own board here. `sudo gaugewatch scan` prints this list for the chips that it finds.
devices:
  - name: ups
    board: x1202

# Metrics and the status page, for this machine only. 0.0.0.0:17040 opens them to the network.
http:
  listen: 127.0.0.1:17040

state_dir: /var/lib/gaugewatch

# mqtt:
#   url: mqtt://broker.example:1883
#   home_assistant: true

# Needs the permission in /usr/share/gaugewatch/allow-power-off.rules.
# shutdown:
#   device: ups
#   below_percent: 5
#   below_cell_volts: 3.2
#   cut_power: true
