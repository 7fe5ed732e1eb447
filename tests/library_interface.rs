//! The library's public interface, as another crate sees it. A break is a compile error here.
//!
//! Each module pins what one release added: items, signatures, fields, variants and traits. Mend
//! the library, not a released module. What a later release adds gets a module of its own.

use std::panic::{RefUnwindSafe, UnwindSafe};

/// The traits that the compiler gives a type by its fields, private ones included.
trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> AutoTraits for T {}

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: fn() = {
            fn check<T: ?Sized + $($bounds)+>() {}
            check::<$type>
        };
    };
}

/// Each field is public, and has exactly this type.
macro_rules! has_fields {
    ($type:ty { $($field:ident: $field_type:ty),+ $(,)? }) => {
        $(const _: fn(&mut $type) -> *mut $field_type = |value| &raw mut value.$field;)+
    };
}

#[expect(dead_code, reason = "it only has to compile")]
mod release_0_1_0 {
    use std::error::Error;
    use std::fmt::Debug;
    use std::path::{Path, PathBuf};
    use std::process::ExitCode;
    use std::time::Duration;

    use gaugewatch::{
        Attachment, Bus, BusError, Device, Driver, DriverError, Reading, Registers, Registry,
        SettingError, State,
    };
    use serde::Serialize;
    use serde::de::DeserializeOwned;

    use super::AutoTraits;

    const _: fn(Registry) -> ExitCode = gaugewatch::main;

    /// It has no trait, not even `Send`, so a new supertrait or required method of `Bus` shows.
    struct SmallestBus<'a>(&'a *mut ());

    impl Bus for SmallestBus<'_> {
        fn read(&mut self, _: u8, _: u8) -> Result<[u8; 2], BusError> {
            Err(BusError::Nack)
        }

        fn write(&mut self, _: u8, _: u8, _: [u8; 2]) -> Result<(), BusError> {
            Err(BusError::Nack)
        }
    }

    implements!(dyn Bus: Bus);

    fn bus<B: Bus>() {
        let _: fn(&mut B, Duration) = B::wait;
    }

    implements!(BusError: AutoTraits + Clone + Eq + Error);
    const _: [BusError; 3] = [BusError::Nack, BusError::Timeout, BusError::ReadOnly];
    const _: [fn(String) -> BusError; 2] = [BusError::Io, BusError::Unavailable];

    implements!(Registers<'static>: Unpin);

    fn registers<'a>(_: &'a ()) {
        let _: fn(&'a mut dyn Bus, u8) -> Registers<'a> = Registers::big_endian;
        let _: fn(&'a mut dyn Bus, u8) -> Registers<'a> = Registers::little_endian;
        let _: fn(&mut Registers<'a>, u8) -> Result<u16, BusError> = Registers::read;
        let _: fn(&mut Registers<'a>, u8, u16) -> Result<(), BusError> = Registers::write;
        let _: fn(&mut Registers<'a>, Duration) = Registers::wait;
    }

    /// It is `Send` and nothing else.
    struct SmallestDriver<'a>(&'a mut dyn Send);

    impl Driver for SmallestDriver<'_> {
        fn read(&mut self, _: &mut dyn Bus) -> Result<Reading, DriverError> {
            Err(DriverError::LostSetUp)
        }
    }

    implements!(dyn Driver: Driver + Send);

    fn driver<D: Driver>() {
        let _: fn(&mut D, &mut dyn Bus) -> Result<(), DriverError> = D::set_up;
        let _: fn(&mut D) -> Option<bool> = D::external_power;
        let _: fn(&D) -> Option<&[u16]> = D::saved_state;
        let _: fn(&mut D, &[u16]) = D::restore_state;
    }

    implements!(DriverError: AutoTraits + Clone + PartialEq + Error + From<BusError>);
    const _: DriverError = DriverError::LostSetUp;
    const _: fn(BusError) -> DriverError = DriverError::Bus;
    const _: [fn(String) -> DriverError; 2] = [DriverError::Implausible, DriverError::Chip];

    implements!(Device: AutoTraits + Clone + Debug);
    const _: fn(&Device) -> &'static str = Device::chip;
    const _: fn(&Device) -> u8 = Device::address;
    const _: fn(&Device, &Path) -> PathBuf = Device::resolve;

    implements!(Attachment: AutoTraits + Copy + Debug + Eq);
    const _: [Attachment; 2] = [Attachment::I2c { default_address: 0_u8 }, Attachment::Host];

    implements!(Registry: Send + Sync + Unpin + 'static);
    const _: fn() -> Registry = Registry::built_in;

    pub type Make<S, D> = fn(S, &Device) -> Result<D, SettingError>;

    fn registry<S: DeserializeOwned + Serialize + 'static, D: Driver + 'static>() {
        let _: fn(&mut Registry, &[&'static str], Attachment, Make<S, D>) = Registry::add::<S, D>;
    }

    implements!(Reading: AutoTraits + Clone + Debug + Default + PartialEq);
    has_fields!(Reading {
        voltage_v: Option<f64>,
        current_a: Option<f64>,
        soc_percent: Option<f64>,
        temperature_c: Option<f64>,
        cell_voltages_v: Vec<f64>,
        cells_in_series: Option<u8>,
        state: Option<State>,
        external_power: Option<bool>,
        time_to_empty_s: Option<f64>,
        time_to_full_s: Option<f64>,
        remaining_mah: Option<f64>,
        full_capacity_mah: Option<f64>,
        design_capacity_mah: Option<f64>,
        health_percent: Option<f64>,
        resistance_ohms: Option<f64>,
        cycles: Option<f64>,
        flags: Vec<(&'static str, bool)>,
    });

    implements!(State: AutoTraits + Copy + Debug + Eq + Serialize + DeserializeOwned);

    #[test]
    fn the_states_keep_their_numbers_and_names() {
        let states = [State::Charging, State::Discharging, State::Full, State::Idle, State::Absent];
        assert_eq!(states.map(|state| state as u8), [0, 1, 2, 3, 4]);
        let names = serde_json::to_string(&states).unwrap();
        assert_eq!(names, r#"["charging","discharging","full","idle","absent"]"#);
    }

    implements!(SettingError: AutoTraits + Error + serde::de::Error);

    fn setting_error<Text: Into<String>>() {
        let _: fn(&str, Text) -> SettingError = SettingError::new;
    }
}

#[expect(dead_code, reason = "it only has to compile")]
#[expect(clippy::type_complexity, reason = "the signatures are spelled out")]
mod release_0_1_1 {
    use std::fmt::Debug;

    use gaugewatch::{
        Attachment, Bus, BusError, Chip, Device, Driver, DriverError, DriverSpec, Finding,
        NamedRegister, Reading, Refusal, RegisterTable, Registers, Registry, Scales, Terminals,
        Wiring,
    };
    use serde::Serialize;
    use serde::de::DeserializeOwned;

    use super::AutoTraits;
    use super::release_0_1_0::Make;

    fn bus<B: Bus>() {
        let _: fn(&mut B, u8, u8, &mut [u8]) -> Result<(), BusError> = B::read_bytes;
        let _: fn(&mut B, u8, u8, &[u8]) -> Result<(), BusError> = B::write_bytes;
    }

    const _: fn(usize) -> BusError = BusError::Unsupported;

    fn registers<'a, const N: usize>(_: &'a ()) {
        let _: fn(&mut Registers<'a>, u8) -> Result<u8, BusError> = Registers::read_byte;
        let _: fn(&mut Registers<'a>, u8, u8) -> Result<(), BusError> = Registers::write_byte;
        let _: fn(&mut Registers<'a>, u8) -> Result<[u8; N], BusError> = Registers::read_block::<N>;
        let _: fn(&mut Registers<'a>, u8, &[u8]) -> Result<(), BusError> = Registers::write_block;
    }

    fn driver<D: Driver>() {
        let _: [fn(&D) -> bool; 2] = [D::can_stop_charging, D::can_cut_power];
        let _: fn(&mut D, &mut dyn Bus, bool) -> Result<(), DriverError> = D::allow_charging;
        let _: fn(&mut D, &mut dyn Bus) -> Result<(), DriverError> = D::cut_power;
    }

    const _: fn(&Device) -> Option<u8> = Device::cells_in_series;
    const _: fn(&Device) -> Option<f64> = Device::capacity_mah;

    has_fields!(Reading { host_power_w: Option<f64> });

    implements!(Registry: Clone);

    fn registry<S: DeserializeOwned + Serialize + 'static, D: Driver + 'static>() {
        let _: fn(&mut Registry, DriverSpec<S, D>) = Registry::register::<S, D>;
    }

    // Whatever the settings and the driver are.
    implements!(DriverSpec<*mut (), *mut ()>: AutoTraits);

    fn driver_spec<S, D, Addresses: IntoIterator<Item = u8>>() {
        type Probe = fn(&mut dyn Bus, u8) -> Result<Option<Finding>, BusError>;
        type Emulator<D> = fn(&D, &mut Wiring) -> Box<dyn Chip>;
        type Table<D> = fn(&D, &mut dyn Bus) -> Result<RegisterTable, DriverError>;
        let _: fn(&[&'static str], Attachment, Make<S, D>) -> DriverSpec<S, D> = DriverSpec::new;
        let _: fn(DriverSpec<S, D>, Addresses, Probe) -> DriverSpec<S, D> = DriverSpec::probe;
        let _: fn(DriverSpec<S, D>, Emulator<D>) -> DriverSpec<S, D> = DriverSpec::emulator;
        let _: fn(DriverSpec<S, D>, Table<D>) -> DriverSpec<S, D> = DriverSpec::registers;
    }

    implements!(Finding: AutoTraits + Clone + Debug + Default + PartialEq);

    fn finding<Text: Into<String>>() {
        let _: fn(&'static str) -> Finding = Finding::chip;
        let _: fn(Text) -> Finding = Finding::note;
        let _: [fn(Finding, Text) -> Finding; 2] = [Finding::advice, Finding::setting];
        let _: fn(Finding, u8) -> Finding = Finding::also_at;
    }

    implements!(NamedRegister: AutoTraits + Copy + Debug);

    /// These can be called in a constant, so this function is one too.
    const fn named_register(
        (address, name, length): (u16, &'static str, usize),
        word: fn(u16, Scales) -> String,
        byte: fn(u8, Scales) -> String,
        block: fn(&[u8], Scales) -> String,
    ) -> [NamedRegister; 4] {
        [
            NamedRegister::new(address, name, word),
            NamedRegister::opaque(address, name),
            NamedRegister::byte(address, name, byte),
            NamedRegister::block(address, name, length, block),
        ]
    }

    implements!(RegisterTable: AutoTraits + Clone + Debug);

    fn register_table<'a, Rows: IntoIterator<Item = &'a NamedRegister>>() {
        let _: fn(Rows) -> RegisterTable = RegisterTable::big_endian;
        let _: fn(Rows) -> RegisterTable = RegisterTable::little_endian;
        let _: fn(RegisterTable, f64) -> RegisterTable = RegisterTable::shunt_ohms;
        let _: fn(RegisterTable, u8) -> RegisterTable = RegisterTable::cells;
        let _: fn(RegisterTable, u8) -> RegisterTable = RegisterTable::second_page_at;
    }

    implements!(Scales: AutoTraits + Copy + Debug);
    has_fields!(Scales { shunt_ohms: f64, cells: u8 });

    /// It is `Send` and nothing else.
    struct SmallestChip<'a>(&'a mut dyn Send);

    impl Chip for SmallestChip<'_> {
        fn sense(&mut self, _: f64, _: &Terminals) {}

        fn read(&mut self, _: u8, _: u8, _: &mut [u8]) -> Result<(), Refusal> {
            Err(Refusal::Nack)
        }

        fn write(&mut self, _: u8, _: u8, _: &[u8]) -> Result<(), Refusal> {
            Err(Refusal::Nack)
        }

        fn power_on_reset(&mut self) {}
    }

    implements!(dyn Chip: Chip + Send);

    fn chip<C: Chip>() {
        let _: fn(&C) -> bool = C::allows_charging;
    }

    implements!(Refusal: AutoTraits + Clone + Debug + Eq);
    const _: fn(&'static str) -> Refusal = Refusal::Forbidden;

    implements!(Terminals: AutoTraits + Copy + Debug + Default + PartialEq);
    has_fields!(Terminals {
        voltage_v: f64,
        current_a: f64,
        soc_percent: f64,
        temperature_c: f64,
        external_power: Option<bool>,
    });

    implements!(Wiring: AutoTraits + Copy + Debug);
    has_fields!(Wiring {
        address: u8,
        cells_in_series: u8,
        capacity_mah: f64,
        shunt_ohms: f64,
        charging_is_positive: bool,
    });
}

#[test]
fn every_exported_name_is_pinned() {
    fn words(text: &str) -> Vec<&str> {
        text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|it| !it.is_empty()).collect()
    }
    let pinned = words(include_str!("library_interface.rs"));
    let exports = include_str!("../src/lib.rs").split("\npub use ").skip(1);
    let lists = exports.map(|text| text.split(';').next().unwrap().rsplit("::").next().unwrap());
    let names: Vec<_> = lists.flat_map(words).collect();
    assert!(names.contains(&"Driver"));
    for name in names {
        assert!(pinned.contains(&name), "`{name}` is public: pin it in the next release's module");
    }
}
