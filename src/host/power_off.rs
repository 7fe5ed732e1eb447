//! Whether systemd's logind lets this user power the host off.

use std::path::Path;

use crate::util::program;

/// The package's polkit rule, and the link that turns it on.
pub const RULE: &str = "/usr/share/gaugewatch/allow-power-off.rules";
pub const RULE_LINK: &str = "/etc/polkit-1/rules.d/60-gaugewatch.rules";

/// Programs that pass the request to logind when an ordinary user runs them.
const LOGIND_CLIENTS: [&str; 4] = ["systemctl", "poweroff", "shutdown", "halt"];

pub fn is_asked_for_by(program: &Path) -> bool {
    program.file_name().is_some_and(|name| LOGIND_CLIENTS.iter().any(|client| name == *client))
}

/// Powers nothing off. `None` if there is no `busctl` to ask with.
pub fn is_allowed() -> Option<bool> {
    if rustix::process::geteuid().is_root() {
        return Some(true);
    }
    let call = [
        "call",
        "org.freedesktop.login1",
        "/org/freedesktop/login1",
        "org.freedesktop.login1.Manager",
        "CanPowerOff",
    ];
    match program::output("busctl", &call, super::TIMEOUT) {
        // Recent versions say `inhibited` if the right is there, but an inhibitor is held just now.
        Ok(answer) => Some(matches!(answer.trim(), r#"s "yes""# | r#"s "inhibited""#)),
        Err(error) if error.is::<std::io::Error>() => None,
        // Without polkit, logind answers with an error, and would refuse the power-off too.
        Err(_) => Some(false),
    }
}
