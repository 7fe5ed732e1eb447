//! The host's own meter: a stand-in for `vcgencmd`, a hwmon file, and a fixed figure.

use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::support::*;

/// A name, its two channels, and its amperes and volts in each capture.
type Rail = (&'static str, [u8; 2], [[f64; 2]; 2]);

/// Two real Pi 5s: idle, as in Arm's learning path on the PMIC, and under heavy load, as in jfikar's
/// RPi5-power.
#[rustfmt::skip]
const RAILS: [Rail; 12] = [
    ("3V7_WL_SW", [0, 8], [[0.09271335, 3.704416], [0.0, 3.799996]]),
    ("3V3_SYS", [1, 9], [[0.05953173, 3.310961], [0.06245952, 3.306322]]),
    ("1V8_SYS", [2, 10], [[0.1610285, 1.803173], [0.1610285, 1.798289]]),
    ("DDR_VDD2", [3, 11], [[0.0, 1.113186], [0.00780744, 1.102929]]),
    ("DDR_VDDQ", [4, 12], [[0.0, 0.6073254], [0.0, 0.6047613]]),
    ("1V1_SYS", [5, 13], [[0.1737155, 1.110622], [0.1756674, 1.104394]]),
    ("0V8_SW", [6, 14], [[0.2674048, 0.8029296], [0.3279125, 0.8025633]]),
    ("VDD_CORE", [7, 15], [[0.66082, 0.8069345], [10.87674, 0.8974594]]),
    ("3V3_DAC", [17, 20], [[0.0, 3.313183], [0.0003663, 3.304942]]),
    ("3V3_ADC", [18, 21], [[0.00042735, 3.307689], [0.00042735, 3.302194]]),
    ("0V8_AON", [16, 19], [[0.00311355, 0.8011714], [0.00579975, 0.7973619]]),
    ("HDMI", [22, 23], [[0.0258852, 5.07056], [0.0136752, 5.07056]]),
];
/// What each capture comes to at the 5 V input.
const INPUT_W: [f64; 2] = [2.77, 12.95];

fn capture(which: usize) -> String {
    let lines = |at: usize, unit: &'static str, kind: &'static str| {
        RAILS.iter().map(move |(rail, channels, values)| {
            let name = format!("{rail}_{unit}");
            format!("{name:>12} {kind}({})={:.8}{unit}\n", channels[at], values[which][at])
        })
    };
    let rails: String = lines(0, "A", "current").chain(lines(1, "V", "volt")).collect();
    rails + "     EXT5V_V volt(24)=5.06788000V\n      BATT_V volt(25)=3.01110800V\n"
}

fn metered(host_power: &str) -> Home {
    Home::new(&format!(
        "devices: [{{name: ups, board: x1202, interval: 50ms, host_power: {host_power}, \
         emulate: {{speed: 50, mains_for: 0}}}}]\n\
         shutdown: {{after_time_on_battery: 1m, dry_run: true}}"
    ))
}

fn pi5(script: &str) -> Home {
    let home = metered("pi5");
    home.write("bin/vcgencmd", format!("#!/bin/sh\n{script}\n"));
    std::fs::set_permissions(home.path("bin/vcgencmd"), PermissionsExt::from_mode(0o755)).unwrap();
    home
}

fn wait_for_watts(agent: &Agent, watts: f64) {
    agent.wait_until("host_power_watts", "ups", |shown| (shown - watts).abs() < 0.01);
}

#[test]
fn a_pi_5s_rails_give_its_draw_and_never_a_current() {
    let home = pi5("cat $1");
    home.write("pmic_read_adc", capture(0));
    let state: Value = serde_json::from_str(&home.run(&["read", "--json"]).1).unwrap();
    assert!((state["host_power_w"].as_f64().unwrap() - INPUT_W[0]).abs() < 0.01);
    assert_eq!((&state["current_a"], &state["power_w"]), (&Value::Null, &Value::Null));

    let agent = home.start();
    home.replace("pmic_read_adc", capture(1));
    wait_for_watts(&agent, INPUT_W[1]);
    let launch_firmware =
        capture(0).replace("0V8_SW", "0V8_SYS").replace("(17)=0.00000000", "(17)=0.61050000");
    home.replace("pmic_read_adc", launch_firmware);
    wait_for_watts(&agent, INPUT_W[0]);
    assert!(!agent.log().contains("host_power"));
}

/// On a real Pi the kernel's own alarm is preferred, and is not ours to raise.
#[test]
#[cfg(not(any(target_arch = "aarch64", target_arch = "arm")))]
fn under_voltage_is_the_present_flag_and_not_the_one_for_the_past() {
    let home = pi5("cat $1");
    home.write("pmic_read_adc", capture(0));
    home.write("get_throttled", "throttled=0x50005\n");
    let agent = home.start();
    agent.wait_until("host_undervoltage", "ups", |raised| raised == 1.0);
    home.replace("get_throttled", "throttled=0x50000\n");
    agent.wait_until("host_undervoltage", "ups", |raised| raised == 0.0);
}

#[test]
fn a_file_is_read_in_its_unit_wherever_hwmon_has_put_it_and_a_fixed_figure_stands() {
    for (unit, text) in [("uW", "5250000\n"), ("mW", "5250"), ("w", "5.25\r\n")] {
        let home = metered(&format!("{{file: hwmon/hwmon*/power1_input, unit: {unit}}}"));
        home.write("hwmon/hwmon7/power1_input", text);
        wait_for_watts(&home.start(), 5.25);
    }
    wait_for_watts(&metered("{watts: 4}").start(), 4.0);
}

#[test]
fn a_meter_that_is_missing_hangs_or_prints_nonsense_costs_one_warning_and_nothing_else() {
    let file = |text: &str| {
        let home = metered("{file: power, unit: W}");
        home.write("power", text);
        home
    };
    let stalled = metered("{file: power, unit: W}");
    assert!(
        std::process::Command::new("mkfifo").arg(stalled.path("power")).status().unwrap().success()
    );
    let cut_short = pi5("head -n 20 capture");
    cut_short.write("capture", capture(0));
    let homes = [
        (pi5("echo ioctl_set_msg failed:-1"), "printed `ioctl_set_msg failed:-1`"),
        (pi5("sleep 30"), "does not answer"),
        (pi5("yes"), "does not answer"),
        (cut_short, "it needs a Pi 5"),
        (metered("{file: power, unit: W}"), "cannot read power"),
        (file("NaN"), "does not hold a number"),
        (file("5250000"), "which no running host draws"),
        (stalled, "does not answer"),
    ];
    let agents = homes.each_ref().map(|(home, _)| home.start());
    for (agent, (_, cause)) in agents.iter().zip(&homes) {
        agent.wait_for_log(cause);
        agent.wait_for_log("would shut down");
    }
    for mut agent in agents {
        agent.wait_for_more_samples("ups", 5.0);
        assert_eq!(agent.log().matches("no host_power").count(), 1);
        assert_eq!(agent.metric("host_power_watts", "ups"), None);
        assert_eq!(agent.metric("sample_failures_total", "ups"), Some(0.0));
        assert!(agent.stop().success());
    }
}

#[test]
fn a_faulty_setting_is_refused_with_the_forms_there_are() {
    for (setting, advice) in [
        ("pi4", "write pi5, or"),
        ("{file: power}", "add the file's `unit`"),
        ("{file: power, unit: W, watts: 5}", "write pi5, or"),
        ("{watts: -1}", "host_power.watts"),
        ("{file: power, unit: A}", "host_power.unit"),
    ] {
        let (status, _, error) = metered(setting).run(&["check"]);
        assert!(status == 2 && error.contains(advice), "{setting}: {error}");
    }
}
