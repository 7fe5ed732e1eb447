use super::super::reply_check::check;
use super::super::session::{MAX_LOGINS, Session, View};

fn view() -> View {
    View {
        names: vec!["ups".into(), "qnapups".into()],
        description: "x1202 on pi".into(),
        values: Some(vec![("battery.charge", "60".into()), ("ups.status", "OB DISCHRG".into())]),
        clients: vec![[192, 0, 2, 7].into()],
    }
}

#[track_caller]
fn assert_replies(session: &mut Session, view: &View, exchanges: &[(&str, &str)]) {
    for (request, reply) in exchanges {
        let got = session.reply(format!("{request}\n").as_bytes(), view);
        assert_eq!(got, format!("{reply}\n"), "{request}");
    }
}

const LOGIN: [(&str, &str); 3] =
    [("USERNAME monuser", "OK"), ("PASSWORD secret", "OK"), ("LOGIN ups", "OK")];

#[test]
#[rustfmt::skip]
fn reads_need_no_login() {
    assert_replies(&mut Session::default(), &view(), &[
        ("STARTTLS", "ERR FEATURE-NOT-CONFIGURED"),
        ("NETVER", "1.3"),
        ("PROTVER", "1.3"),
        ("LIST UPS",
            "BEGIN LIST UPS\nUPS ups \"x1202 on pi\"\nUPS qnapups \"x1202 on pi\"\nEND LIST UPS"),
        ("LIST VAR ups", "BEGIN LIST VAR ups\nVAR ups battery.charge \"60\"\n\
            VAR ups ups.status \"OB DISCHRG\"\nEND LIST VAR ups"),
        ("LIST CLIENT ups", "BEGIN LIST CLIENT ups\nCLIENT ups 192.0.2.7\nEND LIST CLIENT ups"),
        ("LIST CMD ups", "BEGIN LIST CMD ups\nEND LIST CMD ups"),
        ("LIST RW ups", "BEGIN LIST RW ups\nEND LIST RW ups"),
        ("LIST ENUM ups a.b", "BEGIN LIST ENUM ups a.b\nEND LIST ENUM ups a.b"),
        ("LIST RANGE ups a.b", "BEGIN LIST RANGE ups a.b\nEND LIST RANGE ups a.b"),
        ("GET VAR qnapups battery.charge", "VAR qnapups battery.charge \"60\""),
        ("get \"Var\"  UPS \"Ups.Status\"\r\r", "VAR UPS Ups.Status \"OB DISCHRG\""),
        ("GET UPSDESC ups", "UPSDESC ups \"x1202 on pi\""),
        ("GET NUMLOGINS ups", "NUMLOGINS ups 1"),
        ("GET NUMATTACH ups", "NUMATTACH ups 1"),
        ("GET DESC ups a.b", "DESC ups a.b \"Description unavailable\""),
        ("GET TYPE ups battery.runtime", "TYPE ups battery.runtime NUMBER"),
        ("GET TYPE ups ups.status", "TYPE ups ups.status STRING:160"),
    ]);
    let version = Session::default().reply(b"VER\n", &view());
    assert!(version.contains(concat!("upsd ", env!("CARGO_PKG_VERSION"), " -")), "{version}");
}

#[test]
#[rustfmt::skip]
fn a_mistake_gets_its_standard_error_and_ends_nothing() {
    let mut session = Session::default();
    assert_replies(&mut session, &view(), &[
        ("", "ERR UNKNOWN-COMMAND"),
        ("REBOOT", "ERR UNKNOWN-COMMAND"),
        ("LIST VAR nas", "ERR UNKNOWN-UPS"),
        ("GET VAR ups ups.mode.buzzwords", "ERR VAR-NOT-SUPPORTED"),
        ("GET TYPE ups a.b", "ERR VAR-NOT-SUPPORTED"),
        ("GET VAR ups", "ERR INVALID-ARGUMENT"),
        ("GET VAR ups \"ups.status", "ERR INVALID-ARGUMENT"),
        ("GET DESC ups \"a b\"", "ERR INVALID-ARGUMENT"),
        ("LIST", "ERR INVALID-ARGUMENT"),
        ("LOGIN", "ERR INVALID-ARGUMENT"),
        ("LOGOUT now", "ERR INVALID-ARGUMENT"),
    ]);
    assert!(!session.has_ended);
}

#[test]
#[rustfmt::skip]
fn any_login_is_taken_in_the_right_order_and_gives_no_rights() {
    let mut session = Session::default();
    assert_replies(&mut session, &view(), &[
        ("LOGIN ups", "ERR USERNAME-REQUIRED"),
        ("USERNAME admin", "OK"),
        ("USERNAME admin", "ERR ALREADY-SET-USERNAME"),
        ("LOGIN ups", "ERR PASSWORD-REQUIRED"),
        ("PASSWORD \"grüß \\\" dich\"", "OK"),
        ("PASSWORD \"\"", "ERR ALREADY-SET-PASSWORD"),
        ("LOGIN nas", "ERR UNKNOWN-UPS"),
        ("ATTACH qnapups", "OK"),
        ("LOGIN ups", "ERR ALREADY-LOGGED-IN"),
        ("PRIMARY ups", "ERR ACCESS-DENIED"),
        ("MASTER ups", "ERR ACCESS-DENIED"),
        ("FSD ups", "ERR ACCESS-DENIED"),
        ("SET VAR ups ups.status OL", "ERR ACCESS-DENIED"),
        ("INSTCMD ups load.off", "ERR ACCESS-DENIED"),
        ("DETACH", "OK Goodbye"),
    ]);
    assert!(session.has_ended);
}

#[test]
#[rustfmt::skip]
fn stale_data_fails_only_the_values() {
    let (mut session, view) = (Session::default(), View { values: None, ..view() });
    assert_replies(&mut session, &view, &LOGIN);
    assert_replies(&mut session, &view, &[
        ("LIST VAR ups", "ERR DATA-STALE"),
        ("GET VAR ups ups.status", "ERR DATA-STALE"),
        ("LIST CMD ups", "BEGIN LIST CMD ups\nEND LIST CMD ups"),
        ("GET TYPE ups battery.charge", "TYPE ups battery.charge NUMBER"),
    ]);
}

#[test]
fn a_client_keeps_the_name_that_it_logged_in_to() {
    let mut session = Session::default();
    assert_replies(&mut session, &view(), &LOGIN);
    let (renamed, poll) = (View { names: vec!["pi".into()], ..view() }, "GET VAR ups ups.status");
    assert_replies(&mut session, &renamed, &[(poll, "VAR ups ups.status \"OB DISCHRG\"")]);
    assert_replies(&mut Session::default(), &renamed, &[(poll, "ERR UNKNOWN-UPS")]);
}

#[test]
fn a_login_past_the_limit_is_refused() {
    let full = View { clients: vec![[192, 0, 2, 7].into(); MAX_LOGINS], ..view() };
    let exchanges = [LOGIN[0], LOGIN[1], ("LOGIN ups", "ERR ACCESS-DENIED")];
    assert_replies(&mut Session::default(), &full, &exchanges);
}

#[test]
fn damaged_requests_each_get_one_well_formed_reply() {
    const SEED: &[u8] = include_bytes!("../../../../fuzz/seeds/clients.nut");
    const AWKWARD: &[u8] = b"\"\"\\\\  \t\r\n#\0\xff\xc3";
    let mut random = fastrand::Rng::with_seed(3493);
    for _ in 0..2000 {
        let mut data = SEED.to_vec();
        for _ in 0..random.usize(1..30) {
            let at = random.usize(..data.len());
            match random.u8(..4) {
                0 => data[at] = random.u8(..),
                1 => data.insert(at, AWKWARD[random.usize(..AWKWARD.len())]),
                2 => drop(data.splice(at..at, vec![b'a'; random.usize(..600)])),
                _ => drop(data.remove(at)),
            }
        }
        check(&data);
    }
}
