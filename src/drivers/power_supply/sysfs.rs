//! One folder of `/sys/class/power_supply`, with its files kept open: a value costs one `pread`.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use strum::{EnumIter, EnumMessage, IntoEnumIterator};

/// A sysfs file holds at most a page, and no page is larger.
const PAGE_BYTES: u64 = 65_536;
/// File times are coarse: two changes within this time may get the same one.
const CLOCK_TICK: Duration = Duration::from_millis(20);

/// Each is named as its file is. Where there are two files, the better one comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, EnumMessage)]
#[strum(serialize_all = "snake_case")]
pub enum Attribute {
    Status,
    Present,
    Online,
    Capacity,
    #[strum(serialize = "voltage_now", serialize = "voltage_avg")]
    Voltage,
    VoltageMinDesign,
    #[strum(serialize = "current_now", serialize = "current_avg")]
    Current,
    #[strum(serialize = "power_now", serialize = "power_avg")]
    Power,
    Temp,
    #[strum(serialize = "charge_now", serialize = "charge_avg")]
    Charge,
    ChargeFull,
    ChargeFullDesign,
    #[strum(serialize = "energy_now", serialize = "energy_avg")]
    Energy,
    EnergyFull,
    EnergyFullDesign,
    #[strum(serialize = "time_to_empty_avg", serialize = "time_to_empty_now")]
    TimeToEmpty,
    #[strum(serialize = "time_to_full_avg", serialize = "time_to_full_now")]
    TimeToFull,
    CycleCount,
}

impl Attribute {
    fn file_names(self) -> impl Iterator<Item = &'static str> {
        self.get_serializations().iter().copied()
    }
}

pub struct Supply {
    path: PathBuf,
    /// `None` if the folder changed within the last [`CLOCK_TICK`], so that a further change might
    /// not show.
    stamp: Option<Stamp>,
    source: Source,
}

enum Source {
    Files(Vec<(Attribute, File)>),
    /// The text of `uevent`. It is the last resort, because the kernel asks the hardware for every
    /// attribute to make it, and fails it whole if one fails.
    Uevent(String),
}

/// Differs once the folder is replaced, or a file in it is added, removed or replaced.
#[derive(Clone, Copy, PartialEq)]
struct Stamp(u64, i64, i64);

impl Stamp {
    fn of(folder: &Metadata) -> Self {
        Self(folder.ino(), folder.mtime(), folder.mtime_nsec())
    }
}

impl Supply {
    pub fn open(path: &Path) -> io::Result<Self> {
        let folder = fs::metadata(path)?;
        if !folder.is_dir() {
            return Err(io::Error::other("it is a file; name the supply's folder"));
        }
        let files: Vec<_> = Attribute::iter()
            .flat_map(|attribute| attribute.file_names().map(move |name| (attribute, name)))
            .filter_map(|(attribute, name)| Some((attribute, File::open(path.join(name)).ok()?)))
            .collect();
        let source =
            if files.is_empty() { Source::Uevent(read_uevent(path)) } else { Source::Files(files) };
        let just_changed = folder.modified()?.elapsed().is_ok_and(|age| age < CLOCK_TICK);
        Ok(Self { path: path.into(), stamp: (!just_changed).then(|| Stamp::of(&folder)), source })
    }

    /// Begins a sample. Says whether the folder had changed, and so was opened again.
    pub fn refresh(&mut self) -> io::Result<bool> {
        let changed = self.stamp != Some(Stamp::of(&fs::metadata(&self.path)?));
        if changed {
            *self = Self::open(&self.path)?;
        } else if let Source::Uevent(text) = &mut self.source {
            *text = read_uevent(&self.path);
        }
        Ok(changed)
    }

    /// The first of the attribute's files that can be read and that `parse` accepts.
    pub fn get<T>(&self, wanted: Attribute, parse: fn(&str) -> Option<T>) -> Option<T> {
        match &self.source {
            Source::Files(files) => {
                files.iter().filter(|(attribute, _)| *attribute == wanted).find_map(|(_, file)| {
                    let mut bytes = [0; 32];
                    let length = file.read_at(&mut bytes, 0).ok()?;
                    parse(str::from_utf8(&bytes[..length]).ok()?.trim())
                })
            }
            Source::Uevent(text) => {
                wanted.file_names().find_map(|name| parse(uevent_value(text, name)?))
            }
        }
    }

    /// In the kernel's own unit, which is always a whole number of 32 bits.
    pub fn number(&self, attribute: Attribute) -> Option<f64> {
        self.get(attribute, |text| text.parse::<i32>().ok().map(f64::from))
    }

    /// An attribute that never changes, such as `type` or `scope`.
    pub fn label(&self, name: &str) -> Option<String> {
        let in_file = crate::util::text::read(&self.path.join(name), PAGE_BYTES)
            .ok()
            .map(|text| text.trim().into());
        in_file.or_else(|| match &self.source {
            Source::Files(_) => None,
            Source::Uevent(text) => uevent_value(text, name).map(String::from),
        })
    }

    /// What the kernel's driver calls the supply.
    pub fn name(&self) -> String {
        let folder = || self.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        self.label("name").unwrap_or_else(folder)
    }

    pub fn role(&self) -> Role {
        let has = |wanted| match &self.source {
            Source::Files(files) => files.iter().any(|(attribute, _)| *attribute == wanted),
            Source::Uevent(_) => self.get(wanted, |_| Some(())).is_some(),
        };
        let is_peripheral = self.label("scope").is_some_and(|scope| scope == "Device");
        let gauges = [Attribute::Status, Attribute::Capacity, Attribute::Voltage];
        match self.label("type").as_deref() {
            Some("Mains") => Role::Mains,
            None | Some("Unknown") if has(Attribute::Online) && !gauges.into_iter().any(has) => {
                Role::Mains
            }
            None | Some("Unknown" | "Battery" | "UPS" | "BMS") => Role::Battery { is_peripheral },
            Some(_) => Role::Port { is_peripheral },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A peripheral's battery, such as a mouse's, does not power the host.
    Battery {
        is_peripheral: bool,
    },
    Mains,
    /// USB or wireless: it may or may not be what charges the battery.
    Port {
        is_peripheral: bool,
    },
}

/// Every supply in a class folder, in the order of their names.
pub fn supplies_in(class: &Path) -> impl Iterator<Item = (PathBuf, Supply)> + use<> {
    let entries = fs::read_dir(class).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths.into_iter().filter_map(|path| Supply::open(&path).ok().map(|supply| (path, supply)))
}

/// Empty when it cannot be read, which loses every value.
fn read_uevent(folder: &Path) -> String {
    crate::util::text::read(&folder.join("uevent"), PAGE_BYTES).unwrap_or_default()
}

fn uevent_value<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| {
        let (key, value) = line.trim().strip_prefix("POWER_SUPPLY_")?.split_once('=')?;
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}
