//! The SDO server's protocol: expedited uploads, and an abort for everything else.

/// The top three bits of a request.
const INITIATE_DOWNLOAD: u8 = 1;
const INITIATE_UPLOAD: u8 = 2;
const ABORT: u8 = 4;
/// The response to an upload of four bytes. Bits 2 and 3 count the bytes that are unused.
const EXPEDITED_UPLOAD: u8 = 0x43;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Abort {
    BadCommand = 0x0504_0001,
    ReadOnly = 0x0601_0002,
    NoObject = 0x0602_0000,
    NoSubindex = 0x0609_0011,
    NoData = 0x0800_0024,
}

/// `read` gives the 1 to 4 bytes at an index and a subindex. `None` means that nothing is sent.
pub fn respond(
    request: &[u8],
    read: impl FnOnce(u16, u8) -> Result<Vec<u8>, Abort>,
) -> Option<Vec<u8>> {
    let &[command, low, high, subindex, _, _, _, _] = request else { return None };
    let read = || read(u16::from_le_bytes([low, high]), subindex);
    let outcome = match command >> 5 {
        ABORT => return None,
        INITIATE_UPLOAD => read(),
        INITIATE_DOWNLOAD => match read() {
            Ok(_) | Err(Abort::NoData) => Err(Abort::ReadOnly),
            missing => missing,
        },
        _ => Err(Abort::BadCommand),
    };
    let (command, data) = match outcome {
        Ok(data) => (EXPEDITED_UPLOAD | (4 - data.len() as u8) << 2, data),
        Err(abort) => (ABORT << 5, (abort as u32).to_le_bytes().to_vec()),
    };
    let mut response = [&[command, low, high, subindex], &data[..]].concat();
    response.resize(8, 0);
    Some(response)
}
