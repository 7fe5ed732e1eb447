//! A raw SocketCAN socket that never waits to send.

use std::io;

use rustix::io::Errno;
use socketcan::id::{CAN_EFF_FLAG, CAN_RTR_FLAG, CAN_SFF_MASK};
use socketcan::{
    CanDataFrame, CanFilter, CanFrame, CanSocket, EmbeddedFrame, Id, Socket as _, SocketOptions,
    StandardId,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::frame::Frame;

pub struct Socket(AsyncFd<CanSocket>);

impl Socket {
    /// The kernel lets through only data frames with one of `ids`, so other traffic costs nothing.
    pub fn open(interface: &str, ids: &[u16]) -> io::Result<Self> {
        let socket = CanSocket::open(interface)?;
        let filter =
            |&id: &u16| CanFilter::new(id.into(), CAN_SFF_MASK | CAN_EFF_FLAG | CAN_RTR_FLAG);
        socket.set_filters(&Vec::from_iter(ids.iter().map(filter)))?;
        socket.set_nonblocking(true)?;
        // Its replacement is an unsafe function, which asks that the descriptor stay open and the
        // same. That holds, because the socket owns it and is never lent mutably.
        #[expect(deprecated)]
        let socket = AsyncFd::with_interest(socket, Interest::READABLE)?;
        Ok(Self(socket))
    }

    pub fn send(&self, frame: &Frame) -> io::Result<()> {
        let frame = StandardId::new(frame.id).and_then(|id| CanDataFrame::new(id, &frame.data));
        self.0.get_ref().write_frame(&frame.ok_or(io::ErrorKind::InvalidInput)?)
    }

    pub async fn receive(&self) -> io::Result<Frame> {
        loop {
            let frame = self.0.async_io(Interest::READABLE, CanSocket::read_frame).await?;
            if let (CanFrame::Data(frame), Id::Standard(id)) = (frame, frame.id()) {
                return Ok(Frame { id: id.as_raw(), data: frame.data().to_vec() });
            }
        }
    }
}

/// A controller repeats a frame until another node acknowledges it, so its queue fills up.
pub fn is_queue_full(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::NOBUFS | Errno::AGAIN))
}

/// The cause of an error and its likely cure, to follow the interface's name.
pub fn explain(error: &io::Error, interface: &str) -> String {
    match Errno::from_io_error(error) {
        _ if is_queue_full(error) => "takes no more frames, probably because no other node \
            acknowledges them; check the wiring, the termination and the bit rate"
            .into(),
        Some(Errno::NODEV | Errno::NXIO) => {
            "is missing, or is not for CAN; `ip link show type can` lists those that are".into()
        }
        Some(Errno::NETDOWN) => {
            format!(
                "is down; start it, as with `ip link set {interface} up type can bitrate 1000000`"
            )
        }
        Some(Errno::AFNOSUPPORT | Errno::PROTONOSUPPORT) => "cannot be opened; load the module \
            can-raw, and have AF_CAN in the service's RestrictAddressFamilies"
            .into(),
        _ => format!("has failed: {error}"),
    }
}
