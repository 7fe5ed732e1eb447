//! A Raspberry Pi's firmware settings: `config.txt` and the boot EEPROM.

use std::path::{Path, PathBuf};

use crate::util::{program, text};

/// Raspberry Pi OS 12 moved the file. A note that says so remains in the old place.
const CONFIG_FILES: [&str; 2] = ["/boot/firmware/config.txt", "/boot/config.txt"];
const MAX_INCLUDE_DEPTH: u8 = 4;

/// The fault and its fix, for a board that needs the Pi to drop its power.
pub const STAYS_ON: &str = "POWER_OFF_ON_HALT is not 1, so a halted Pi drains the cells; run \
    `sudo rpi-eeprom-config --edit`, set POWER_OFF_ON_HALT=1 and PSU_MAX_CURRENT=5000, and reboot";

/// A `gpio=` line of `config.txt` that gives a GPIO line a level at boot.
#[derive(Debug, PartialEq)]
pub struct BootLevel {
    pub file: PathBuf,
    pub setting: String,
    pub is_high: bool,
}

pub fn config_file() -> Option<&'static Path> {
    CONFIG_FILES.into_iter().map(Path::new).find(|path| path.exists())
}

/// The last setting for `line` in `file` and in the files that it includes.
pub fn boot_level(file: &Path, line: u32) -> Option<BootLevel> {
    last_level(file, line, MAX_INCLUDE_DEPTH)
}

fn last_level(file: &Path, line: u32, depth: u8) -> Option<BootLevel> {
    let contents = text::read(file, 1 << 20).ok()?;
    contents.lines().rev().find_map(|setting| {
        let setting = setting.split('#').next()?.trim();
        match setting.strip_prefix("include ") {
            Some(name) => {
                last_level(&file.with_file_name(name.trim()), line, depth.checked_sub(1)?)
            }
            None => sets_high(setting, line).map(|is_high| BootLevel {
                file: file.into(),
                setting: setting.into(),
                is_high,
            }),
        }
    })
}

/// Reads a setting such as `gpio=12,16-18=op,dh`. A driven level outweighs a pull.
fn sets_high(setting: &str, line: u32) -> Option<bool> {
    let (lines, modes) = setting.strip_prefix("gpio=")?.split_once('=')?;
    let covers = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some((first.trim().parse().ok()?..=last.trim().parse().ok()?).contains(&line))
    };
    lines.split(',').find(|range| covers(range) == Some(true))?;
    let levels = [("dh", true), ("dl", false), ("pu", true), ("pd", false)];
    let is_set = |mode: &str| modes.split(',').any(|it| it.trim() == mode);
    levels.into_iter().find(|(mode, _)| is_set(mode)).map(|(_, is_high)| is_high)
}

/// Whether the boot EEPROM has `POWER_OFF_ON_HALT=1`. `None` if it cannot be read.
pub fn powers_off_on_halt() -> Option<bool> {
    let ask = |name, arguments: &[&str]| {
        let settings = program::output(name, arguments, super::TIMEOUT).ok()?;
        settings.lines().any(is_eeprom_setting).then_some(settings)
    };
    let settings =
        ask("rpi-eeprom-config", &[]).or_else(|| ask("vcgencmd", &["bootloader_config"]))?;
    let value = settings.lines().rev().find_map(|it| it.trim().strip_prefix("POWER_OFF_ON_HALT="));
    Some(value == Some("1"))
}

/// Tells `BOOT_UART=1` from an error message such as `error=1`.
fn is_eeprom_setting(line: &str) -> bool {
    line.starts_with(|c: char| c.is_ascii_uppercase()) && line.contains('=')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_gpio_setting_is_understood() {
        for (setting, level) in [
            ("gpio=16=pu", Some(true)),
            ("gpio=16=op,dh", Some(true)),
            ("gpio=6,12-17=ip,pd", Some(false)),
            ("gpio=16=pu,op,dl", Some(false)),
            ("gpio=16=ip", None),
            ("gpio=6=pu", None),
            ("gpio=1,160=pu", None),
            ("gpio==pu", None),
        ] {
            assert_eq!(sets_high(setting, 16), level, "{setting}");
        }
    }

    #[test]
    fn the_last_setting_wins_through_includes_and_past_comments() {
        let folder = tempfile::tempdir().unwrap();
        let [main, extra] = ["config.txt", "extra.txt"].map(|name| folder.path().join(name));
        std::fs::write(&main, "gpio=16=pd\r\ninclude extra.txt\r\n#gpio=16=pd\r\n").unwrap();
        std::fs::write(&extra, "  gpio=16=pu # for a script\ninclude extra.txt\n").unwrap();
        let expected = BootLevel { file: extra, setting: "gpio=16=pu".into(), is_high: true };
        assert_eq!(boot_level(&main, 16), Some(expected));
    }
}
