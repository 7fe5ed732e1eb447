# Board presets. Each is a piece of a device's settings; the user's own keys win.
# GPIO lines have BCM numbers. No preset gives a capacity: the owner chooses the cells.

# Geekworm / SupTronics X120x. The mains line can float at boot, hence the pull-up.
x1200:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1201:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1202:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1203:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1205:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1206:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1207:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1208:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}
x1209:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: high, bias: pull-up}
  charge_line: {line: 16, active: low}

# No mains line or charge line is known on the X750.
x750:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}

# On these two the mains line is high when mains is lost. Neither has a charge line here: line 16
# is the X708's fan, and on the X728 only v2.5 uses it, with a polarity that is unverified.
x728:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: low}
  # The vendor's low-battery script also pulses for 3 s.
  power_off_line: {line: 26}
  power_off_pulse: 3s
x728-v1:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: low}
  power_off_line: {line: 13}
  power_off_pulse: 3s
x708:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: low}
  power_off_line: {line: 13}
  power_off_pulse: 4s
# Wired like the X728. No source gives the length of its pulse.
x729:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
  mains_line: {line: 6, active: low}
  power_off_line: {line: 26}
  power_off_pulse: 3s

# Boards with a controller, which also says whether mains is present.
pisugar-3:
  driver: pisugar3
  bus: 1
  address: 0x57
  battery: {cells_in_series: 1}
# It carries a Pi Zero, which draws little more than 100 mA.
pisugar-2:
  driver: ip5209
  bus: 1
  address: 0x75
  idle_current_ma: 40
  battery: {cells_in_series: 1}
pijuice:
  driver: pijuice
  bus: 1
  address: 0x14
  battery: {cells_in_series: 1}
# Its current wanders by a few mA when full, and an idle Pi takes about 200 mA from four cells.
# An owner reports that it cuts the power at 3.2 V a cell.
waveshare-ups-hat-e:
  driver: waveshare-e
  bus: 1
  address: 0x2D
  idle_current_ma: 30
  battery: {cells_in_series: 4, empty_cell_volts: 3.2}
# The board cuts the power at its protection voltage, which is commonly 3.7 V. Its sensor's offset
# can be 40 mA.
upsplus:
  driver: upsplus
  bus: 1
  address: 0x17
  idle_current_ma: 100
  battery: {cells_in_series: 1, empty_cell_volts: 3.7}

# Waveshare. The shunts are those that the vendor's scripts assume; some revisions differ.
# On mains these boards show a drain of up to about 100 mA. The (C) carries a Pi Zero, which may
# draw no more than that, so it allows only for its sensor's offset of up to 20 mA.
waveshare-ups-hat-a:
  driver: ina219
  bus: 1
  address: 0x42
  shunt_ohms: 0.1
  positive_current: charging
  idle_current_ma: 100
  battery: {cells_in_series: 2}
waveshare-ups-hat-b:
  driver: ina219
  bus: 1
  address: 0x42
  shunt_ohms: 0.1
  positive_current: charging
  idle_current_ma: 100
  battery: {cells_in_series: 2}
waveshare-ups-hat-c:
  driver: ina219
  bus: 1
  address: 0x43
  shunt_ohms: 0.01
  positive_current: charging
  idle_current_ma: 50
  battery: {cells_in_series: 1}
waveshare-ups-hat-d:
  driver: ina219
  bus: 1
  address: 0x43
  shunt_ohms: 0.01
  positive_current: discharging
  idle_current_ma: 100
  battery: {cells_in_series: 1}
  wake_controller: waveshare-d
waveshare-ups-3s:
  driver: ina219
  bus: 1
  address: 0x41
  shunt_ohms: 0.1
  positive_current: charging
  idle_current_ma: 100
  battery: {cells_in_series: 3}

# UPS-Lite. Its mains line, 4, floats unless two pads on the back are bridged, so it is left off.
ups-lite-1.2:
  driver: max17040
  bus: 1
  address: 0x36
  battery: {cells_in_series: 1}
ups-lite-1.3:
  driver: cw2015
  bus: 1
  address: 0x62
  battery: {cells_in_series: 1}

# Argon ONE UP. On its charger it shows a drain of up to 1 mA, and on battery 330 mA or more.
argon-one-up:
  driver: cw2217
  bus: 1
  address: 0x64
  shunt_ohms: 0.01
  idle_current_ma: 32
  battery: {cells_in_series: 3, full_cell_volts: 4.4}

# Red Reactor. Its maker's software takes a drain above 10 mA for an outage.
red-reactor:
  driver: ina219
  bus: 1
  address: 0x40
  shunt_ohms: 0.05
  positive_current: discharging
  idle_current_ma: 10
  battery: {cells_in_series: 1}

# M5Stack Tab5. Its charger stops at 8.122 V, and its sensor's offset is at most 2 mA.
tab5:
  driver: ina226
  bus: 1
  address: 0x41
  shunt_ohms: 0.005
  positive_current: discharging
  idle_current_ma: 20
  battery: {cells_in_series: 2, full_cell_volts: 4.061}
