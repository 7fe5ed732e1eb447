//! Files that hold one number, as under `/sys/class/hwmon`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::util::text;

const MOST_BYTES: u64 = 4096;

/// A folder in `path` may end in `*`, because hwmon's numbers change from boot to boot.
pub fn read_number(path: &Path) -> anyhow::Result<f64> {
    let text = text::read(&expand(path), MOST_BYTES);
    let text = text.with_context(|| format!("cannot read {}", path.display()))?;
    let number = text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    number.with_context(|| format!("{} does not hold a number", path.display()))
}

/// The file of a Pi's under-voltage alarm. No Zero has one.
pub fn undervoltage_alarm(class: &Path) -> Option<PathBuf> {
    let is_the_pis = |folder: &PathBuf| {
        text::read(&folder.join("name"), MOST_BYTES).is_ok_and(|name| name.trim() == "rpi_volt")
    };
    entries(class).find(is_the_pis).map(|folder| folder.join("in0_lcrit_alarm"))
}

/// Takes the first match of each part that ends in `*`.
fn expand(path: &Path) -> PathBuf {
    path.iter().fold(PathBuf::new(), |folder, part| {
        let start = part.to_str().and_then(|part| part.strip_suffix('*'));
        let found = start.and_then(|start| {
            let matches = |it: &PathBuf| {
                it.file_name().is_some_and(|name| name.to_string_lossy().starts_with(start))
            };
            entries(&Path::new(".").join(&folder)).filter(matches).min()
        });
        found.unwrap_or_else(|| folder.join(part))
    })
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_alarm_is_found_by_its_drivers_name_whatever_its_number() {
        let class = tempfile::tempdir().unwrap();
        let add = |folder: &str, name: &str| {
            fs::create_dir(class.path().join(folder)).unwrap();
            fs::write(class.path().join(folder).join("name"), name).unwrap();
        };
        add("hwmon0", "cpu_thermal\n");
        assert_eq!(undervoltage_alarm(class.path()), None);
        add("hwmon3", "rpi_volt\n");
        let expected = class.path().join("hwmon3/in0_lcrit_alarm");
        assert_eq!(undervoltage_alarm(class.path()), Some(expected));
    }
}
