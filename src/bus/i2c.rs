//! `/dev/i2c-N`. The only file that knows rppal, which is retired upstream.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rppal::i2c::I2c;

use super::{Bus, BusError, check_length};

const ENXIO: i32 = 6;
const ENODEV: i32 = 19;
const ETIMEDOUT: i32 = 110;
const EREMOTEIO: i32 = 121;

/// How a process shares the bus with other gaugewatch processes.
///
/// The lock is an advisory one on the device node, so it needs no folder, works across users and
/// containers, and ends with the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The agent: waits out maintenance commands, and keeps them away.
    Shared,
    /// A command that writes: refused while an agent uses the bus.
    Exclusive,
    /// Never writes, so needs no lock.
    ReadOnly,
}

/// A Linux I2C bus. It is opened at the first transfer and again after a fault, so a bus that
/// appears late or is replugged needs no restart.
pub struct LinuxBus {
    number: u8,
    access: Access,
    /// Where `dev` and `sys` are.
    root: PathBuf,
    lock: Option<File>,
    open: Option<(I2c, u8)>,
}

impl LinuxBus {
    pub fn new(number: u8, access: Access) -> Self {
        Self { number, access, root: "/".into(), lock: None, open: None }
    }

    /// Takes the lock now, if it is not yet held.
    pub fn claim(&mut self) -> Result<(), BusError> {
        if self.lock.is_some() {
            return Ok(());
        }
        let path = self.node();
        let file = File::open(&path).map_err(|error| cannot_open(&path, &error))?;
        let (locked, holder) = match self.access {
            Access::Shared => {
                (file.try_lock_shared(), "a gaugewatch command; waiting for it to end")
            }
            Access::Exclusive => (
                file.try_lock(),
                "a running gaugewatch; stop it first (sudo systemctl stop gaugewatch)",
            ),
            Access::ReadOnly => (Ok(()), ""),
        };
        match locked {
            Ok(()) => self.lock = Some(file),
            Err(TryLockError::WouldBlock) => {
                return Err(BusError::Unavailable(format!(
                    "{} is in use by {holder}",
                    path.display()
                )));
            }
            Err(TryLockError::Error(error)) => return Err(cannot_open(&path, &error)),
        }
        Ok(())
    }

    fn node(&self) -> PathBuf {
        self.root.join(format!("dev/i2c-{}", self.number))
    }

    /// rppal forces the address, so the kernel would not stop us from talking over its own driver.
    fn refuse_if_owned(&self, address: u8) -> Result<(), BusError> {
        let id = format!("{}-{address:04x}", self.number);
        let Ok(driver) = fs::read_link(self.root.join(format!("sys/bus/i2c/devices/{id}/driver")))
        else {
            return Ok(());
        };
        let driver = driver.file_name().unwrap_or_default().to_string_lossy();
        Err(BusError::Unavailable(format!(
            "the kernel driver `{driver}` owns address 0x{address:02x} on bus {}; read the battery \
             through it with `driver: power_supply`, or remove its overlay, or release it with \
             `echo {id} | sudo tee /sys/bus/i2c/drivers/{driver}/unbind`",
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
            None => (I2c::with_bus(self.number).map_err(|error| self.refused(error))?, 0),
        };
        if selected != address {
            i2c.set_slave_address(address.into()).map_err(|error| self.refused(error))?;
        }
        let value = action(&i2c).map_err(transfer_error)?;
        self.open = Some((i2c, address));
        Ok(value)
    }

    fn refused(&mut self, error: rppal::i2c::Error) -> BusError {
        self.lock = None;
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
        rppal::i2c::Error::Io(error) => error.raw_os_error(),
        _ => None,
    };
    match errno {
        Some(EREMOTEIO | ENXIO | ENODEV) => BusError::Nack,
        Some(ETIMEDOUT) => BusError::Timeout,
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
    fn an_address_that_the_kernel_owns_is_refused_with_advice() {
        let root = tempfile::tempdir().unwrap();
        let device = root.path().join("sys/bus/i2c/devices/1-0036");
        fs::create_dir_all(&device).unwrap();
        std::os::unix::fs::symlink("../../drivers/max17040", device.join("driver")).unwrap();
        let error = bus_under(root.path(), Access::Shared).read(0x36, 2).unwrap_err().to_string();
        assert!(
            error.contains("`max17040` owns address 0x36") && error.contains("power_supply"),
            "{error}"
        );
    }

    #[test]
    fn the_agent_and_a_writing_command_exclude_each_other() {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("dev")).unwrap();
        File::create(root.path().join("dev/i2c-1")).unwrap();
        let claim = |access| {
            let mut bus = bus_under(root.path(), access);
            bus.claim().map(|()| bus)
        };
        for (first, second) in
            [(Access::Shared, Access::Exclusive), (Access::Exclusive, Access::Shared)]
        {
            let _held = claim(first).unwrap();
            assert!(claim(second).err().unwrap().to_string().contains("in use by"));
            assert!(claim(Access::ReadOnly).is_ok());
        }
    }

    #[test]
    fn each_adapters_errno_for_silence_is_a_nack() {
        let error = |errno| transfer_error(io::Error::from_raw_os_error(errno).into());
        assert_eq!(
            [error(121), error(6), error(110)],
            [BusError::Nack, BusError::Nack, BusError::Timeout]
        );
    }
}
