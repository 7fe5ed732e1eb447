//! `/dev/i2c-N`. The only file that knows rppal, which is retired upstream.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use rppal::i2c::I2c;
use rustix::io::Errno;

pub use super::lock::Access;
use super::lock::BusLock;
use super::{Bus, BusError, check_length};

/// The bus on a Pi's header.
pub const HEADER_BUS: u8 = 1;

/// A Linux I2C bus. It is opened at the first transfer and again after a fault, so a bus that
/// appears late or is replugged needs no restart.
pub struct LinuxBus {
    number: u8,
    access: Access,
    /// Where `dev` and `sys` are.
    root: PathBuf,
    lock: BusLock,
    /// The open device, and the address that is selected on it.
    open: Option<(I2c, u8)>,
}

impl LinuxBus {
    pub fn new(number: u8, access: Access) -> Self {
        Self { number, access, root: "/".into(), lock: BusLock::default(), open: None }
    }

    /// Checks that the bus can be opened, and takes its lock now.
    pub fn claim(&mut self) -> Result<(), BusError> {
        if self.open.is_none()
            && let Err(error) = File::options().read(true).write(true).open(self.node())
        {
            return Err(self.open_failed(error.into()));
        }
        self.lock.take(&self.root, self.number, self.access, Instant::now())
    }

    /// Reads one byte without sending a register number, to see whether anything is at `address`.
    pub fn ping(&mut self, address: u8) -> Result<(), BusError> {
        self.transfer(address, |i2c| i2c.smbus_receive_byte()).map(drop)
    }

    fn node(&self) -> PathBuf {
        self.root.join(format!("dev/i2c-{}", self.number))
    }

    /// rppal forces the address, so the kernel would let us use a chip that its own driver owns.
    pub fn refuse_if_owned(&self, address: u8) -> Result<(), BusError> {
        let id = format!("{}-{address:04x}", self.number);
        let device = self.root.join(format!("sys/bus/i2c/devices/{id}"));
        let Ok(driver) = fs::read_link(device.join("driver")) else {
            return Ok(());
        };
        let driver = driver.file_name().unwrap_or_default().to_string_lossy();
        let release = format!(
            "remove its overlay, or release it with \
             `echo {id} | sudo tee /sys/bus/i2c/drivers/{driver}/unbind`"
        );
        let provides = |class| device.join(class).exists();
        let advice = if provides("power_supply") {
            format!("read the battery through it with `driver: power_supply`, or {release}")
        } else if provides("hwmon") && !provides("rtc") {
            format!("if that is the pack's current sensor, {release}")
        } else {
            "that is some other kind of device, such as a camera or a clock, so it is left alone"
                .into()
        };
        Err(BusError::Unavailable(format!(
            "the kernel driver `{driver}` owns address 0x{address:02x} on bus {}; {advice}",
            self.number
        )))
    }

    fn transfer<T>(
        &mut self,
        address: u8,
        action: impl FnOnce(&I2c) -> rppal::i2c::Result<T>,
    ) -> Result<T, BusError> {
        // Checked at every transfer: a kernel driver can bind while we run.
        self.refuse_if_owned(address)?;
        self.claim()?;
        let (mut i2c, selected) = match self.open.take() {
            Some(open) => open,
            None => (I2c::with_bus(self.number).map_err(|error| self.open_failed(error))?, 0),
        };
        if selected != address {
            i2c.set_slave_address(address.into()).map_err(|error| self.open_failed(error))?;
        }
        let value = action(&i2c).map_err(transfer_error)?;
        self.open = Some((i2c, address));
        Ok(value)
    }

    fn open_failed(&mut self, error: rppal::i2c::Error) -> BusError {
        // If the bus reappears, its folder in sysfs is a new one, and must be locked again.
        self.lock = BusLock::default();
        match error {
            rppal::i2c::Error::Io(error) => cannot_open(&self.node(), &error),
            other => BusError::Unavailable(format!("{}: {other}", self.node().display())),
        }
    }
}

impl Bus for LinuxBus {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        self.transfer(address, |i2c| i2c.smbus_read_word(register)).map(u16::to_le_bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.write_bytes(address, register, &bytes)
    }

    // Bytes and words have SMBus calls of their own, which adapters without blocks have too.
    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        match bytes {
            [byte] => *byte = self.transfer(address, |i2c| i2c.smbus_read_byte(register))?,
            [_, _] => bytes.copy_from_slice(&self.read(address, register)?),
            _ => self.transfer(address, |i2c| i2c.block_read(register, bytes))?,
        }
        Ok(())
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        if self.access == Access::ReadOnly {
            return Err(BusError::ReadOnly);
        }
        self.transfer(address, |i2c| match *bytes {
            [byte] => i2c.smbus_write_byte(register, byte),
            [low, high] => i2c.smbus_write_word(register, u16::from_le_bytes([low, high])),
            _ => i2c.block_write(register, bytes),
        })
    }
}

fn cannot_open(path: &Path, error: &io::Error) -> BusError {
    let path = path.display();
    BusError::Unavailable(match error.kind() {
        ErrorKind::NotFound => format!(
            "{path} does not exist; turn I2C on (on a Pi: sudo raspi-config nonint do_i2c 0), load \
             the i2c-dev module, or in a container pass --device {path}"
        ),
        ErrorKind::PermissionDenied => format!(
            "no permission to open {path}; join its group (sudo usermod -aG i2c $USER) and log in again"
        ),
        _ => format!("cannot open {path}: {error}"),
    })
}

fn transfer_error(error: rppal::i2c::Error) -> BusError {
    let errno = match &error {
        rppal::i2c::Error::Io(error) => Errno::from_io_error(error),
        _ => None,
    };
    match errno {
        Some(Errno::REMOTEIO | Errno::NXIO | Errno::NODEV) => BusError::Nack,
        Some(Errno::TIMEDOUT) => BusError::Timeout,
        _ => BusError::Io(error.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bus_under(root: &Path, access: Access) -> LinuxBus {
        LinuxBus { root: root.into(), ..LinuxBus::new(1, access) }
    }

    #[test]
    fn a_missing_bus_says_how_to_turn_it_on() {
        let root = tempfile::tempdir().unwrap();
        let error = bus_under(root.path(), Access::Shared).read(0x36, 2).unwrap_err().to_string();
        assert!(
            error.contains("dev/i2c-1 does not exist") && error.contains("raspi-config"),
            "{error}"
        );
    }

    #[test]
    fn a_forbidden_bus_names_the_group() {
        let error = cannot_open(Path::new("/dev/i2c-1"), &ErrorKind::PermissionDenied.into());
        assert!(error.to_string().contains("usermod -aG i2c"), "{error}");
    }

    #[test]
    fn an_address_that_the_kernel_owns_is_refused_with_advice_that_fits_the_device() {
        for (driver, classes, advised) in [
            ("max17040", &["power_supply"][..], [true, true]),
            ("ina2xx", &["hwmon"], [false, true]),
            ("ov5647", &["video4linux"], [false, false]),
            ("rtc-ds1307", &["rtc", "hwmon"], [false, false]),
        ] {
            let root = tempfile::tempdir().unwrap();
            let device = root.path().join("sys/bus/i2c/devices/1-0036");
            classes.iter().for_each(|class| fs::create_dir_all(device.join(class)).unwrap());
            std::os::unix::fs::symlink(format!("../../drivers/{driver}"), device.join("driver"))
                .unwrap();
            let error =
                bus_under(root.path(), Access::Shared).read(0x36, 2).unwrap_err().to_string();
            assert!(error.contains(&format!("`{driver}` owns address 0x36")), "{error}");
            assert_eq!(["power_supply", "unbind"].map(|it| error.contains(it)), advised, "{error}");
        }
    }

    #[test]
    fn another_program_can_lock_the_device_node_beside_us() {
        for access in [Access::Shared, Access::Exclusive] {
            let root = tempfile::tempdir().unwrap();
            fs::create_dir(root.path().join("dev")).unwrap();
            let node = File::create(root.path().join("dev/i2c-1")).unwrap();
            let mut bus = bus_under(root.path(), access);
            bus.claim().unwrap();
            node.try_lock().unwrap();
        }
    }

    #[test]
    fn a_bus_that_is_open_for_reading_refuses_writes_of_every_length() {
        let root = tempfile::tempdir().unwrap();
        let mut bus = bus_under(root.path(), Access::ReadOnly);
        for length in 1..=32 {
            assert_eq!(bus.write_bytes(0x57, 2, &vec![0; length]), Err(BusError::ReadOnly));
        }
        assert_eq!(bus.read_bytes(0x57, 2, &mut [0; 33]), Err(BusError::Unsupported(33)));
    }

    #[test]
    fn each_adapters_errno_for_no_answer_is_a_nack() {
        let error = |errno| transfer_error(io::Error::from_raw_os_error(errno).into());
        assert_eq!(
            [error(121), error(6), error(110)],
            [BusError::Nack, BusError::Nack, BusError::Timeout]
        );
    }
}
