//! What must hold for any bytes from a client. The fuzz target and a property test both run it.

use super::request::MAX_LINE_BYTES;
use super::session::{Session, View};

/// Panics unless each line gets one reply, in a form that every client can read.
pub fn check(data: &[u8]) {
    let view = View {
        names: vec!["ups".into(), "qnapups".into()],
        description: "x1202 on pi".into(),
        values: Some(vec![("battery.charge", "60".into()), ("ups.status", "OB".into())]),
        clients: vec![[127, 0, 0, 1].into()],
    };
    let mut session = Session::default();
    for line in data.split_inclusive(|&byte| byte == b'\n') {
        let reply = session.reply(line, &view);
        let rows: Vec<_> = reply.strip_suffix('\n').expect("a whole line").split('\n').collect();
        for row in &rows {
            assert!((1..MAX_LINE_BYTES).contains(&row.len()), "{reply:?}");
            assert!(row.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{reply:?}");
            assert!(matches!(row.matches('"').count(), 0 | 2), "{reply:?}");
        }
        match rows[0].strip_prefix("BEGIN ") {
            Some(list) => assert_eq!(rows[rows.len() - 1], format!("END {list}")),
            None => assert_eq!(rows.len(), 1, "{reply:?}"),
        }
    }
}
