# One device of each family. The inputs are constant, and no second sample falls due within a test.
devices:
  - {name: ups, board: x1202, interval: 1h, emulate: {recording: discharging-1s.csv}}
  - {name: Zelle ä/1, driver: max17048, bus: 2, interval: 1h, emulate: {recording: discharging-1s.csv}}
  - name: pack
    driver: ina226
    bus: 3
    interval: 1h
    shunt_ohms: 0.01
    battery: {cells_in_series: 2, capacity_mah: 2900}
    emulate: {recording: charging-2s.csv}
  - name: sensor
    driver: max17260
    bus: 4
    interval: 1h
    shunt_ohms: 0.01
    battery: {capacity_mah: 3000}
    emulate: {recording: discharging-1s.csv}
  - name: satellite
    driver: max17205
    bus: 5
    interval: 1h
    shunt_ohms: 0.01
    thermistors: 2
    battery: {cells_in_series: 2, capacity_mah: 2600}
    emulate: {recording: charging-2s.csv}
  - {name: laptop, driver: power_supply, path: BAT0, interval: 1h}
shutdown: {device: ups, below_cell_volts: 3.2, command: ["true"]}
charge_limit: {device: ups, stop_above_percent: 85, resume_below_percent: 75}
