//! What a scan found, written as a configuration with its advice in comments.

use std::fmt::{self, Display};
use std::path::Path;

use crate::drivers::{Finding, boards};

#[derive(Default)]
pub struct ScanReport {
    /// What was seen, or could not be seen, and makes no device.
    pub notes: Vec<String>,
    pub devices: Vec<Entry>,
}

pub struct Entry {
    pub name: String,
    advice: String,
    /// Lines of YAML.
    pub settings: Vec<String>,
    /// `None` for a battery in sysfs.
    pub chip: Option<FoundChip>,
}

pub struct FoundChip {
    pub driver: &'static str,
    pub bus: u8,
    pub address: u8,
    pub has_shunt: bool,
    pub two_cell_twin: Option<&'static str>,
}

impl ScanReport {
    pub fn is_empty(&self) -> bool {
        self.devices.is_empty()
    }

    pub fn add_chip(&mut self, bus: u8, address: u8, driver: &'static str, finding: Finding) {
        let mut settings = vec![
            format!("driver: {driver}"),
            format!("bus: {bus}"),
            format!("address: 0x{address:02X}"),
        ];
        let mut boards = boards::at(address);
        boards.retain(|_, board| board.driver == driver);
        if let Some(usual_ohms) = finding.usual_shunt_ohms {
            let preset_ohms = boards.values().find_map(|board| board.shunt_ohms);
            let ohms = preset_ohms.filter(|_| !finding.may_be_a_breakout).unwrap_or(usual_ohms);
            settings.push(format!(
                "shunt_ohms: {ohms}  # A GUESS: read it off the board, where R100 is 0.1"
            ));
            settings.push(
                "positive_current: charging  # or discharging, if the sign comes out wrong".into(),
            );
        }
        settings.extend(finding.settings);
        let mut advice = finding.advice;
        if !boards.is_empty() {
            let names = boards.into_keys().collect::<Vec<_>>().join(", ");
            advice += &format!(
                "\nIf it is on one of these boards, `board: NAME` replaces all but its name and \
                 bus:\n{names}"
            );
        }
        let has_shunt = finding.usual_shunt_ohms.is_some();
        self.add(
            driver,
            advice,
            settings,
            Some(FoundChip {
                driver,
                bus,
                address,
                has_shunt,
                two_cell_twin: finding.two_cell_twin,
            }),
        );
    }

    pub fn add_supply(&mut self, path: &Path) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' };
        // A JSON string is a YAML one, whatever is in it.
        let path = serde_json::Value::from(path.to_string_lossy());
        let settings = vec!["driver: power_supply".into(), format!("path: {path}")];
        self.add(
            &name.chars().take(32).map(plain).collect::<String>(),
            String::new(),
            settings,
            None,
        );
    }

    fn add(&mut self, stem: &str, advice: String, settings: Vec<String>, chip: Option<FoundChip>) {
        let (mut name, mut count) = (stem.to_string(), 1);
        while self.devices.iter().any(|entry| entry.name == name) {
            count += 1;
            name = format!("{stem}_{count}");
        }
        self.devices.push(Entry { name, advice, settings, chip });
    }
}

impl Display for ScanReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.notes.iter().flat_map(|note| note.lines()) {
            writeln!(f, "# {line}")?;
        }
        writeln!(f, "devices:")?;
        for entry in &self.devices {
            for line in entry.advice.trim().lines() {
                writeln!(f, "  # {line}")?;
            }
            writeln!(f, "  - name: {}", entry.name)?;
            for setting in &entry.settings {
                writeln!(f, "    {setting}")?;
            }
        }
        Ok(())
    }
}
