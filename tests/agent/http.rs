use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::*;

const UPS: &str = "devices: [{name: ups, board: x1202, emulate: true}]\n";

#[test]
fn every_answer_names_its_content_type() {
    let home = Home::new(UPS);
    let agent = home.start();
    for (request, status, content_type) in [
        ("GET /metrics?x=1", 200, "text/plain; version=0.0.4; charset=utf-8"),
        ("HEAD /metrics", 200, "text/plain; version=0.0.4"),
        ("GET /healthz", 200, "text/plain"),
        ("GET /api/v1/status", 200, "application/json"),
        ("GET /api/v1/outages", 200, "application/json"),
        ("GET /", 200, "text/html"),
        ("GET /../etc/passwd", 404, "text/plain"),
        ("POST /metrics", 405, "text/plain"),
    ] {
        let answer = agent.ask(&format!("{request} HTTP/1.1"));
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{request}: {answer}");
        assert!(answer.contains(&format!("content-type: {content_type}")), "{request}: {answer}");
    }
}

#[test]
fn a_name_cannot_break_out_of_the_page() {
    let home = Home::new("devices: [{name: '</script><b>', board: x1202, emulate: true}]");
    let page = home.start().get("/");
    assert!(page.contains(r"\u003c/script>\u003cb>") && !page.contains("</script><b>"));
}

#[test]
fn an_endless_header_is_refused() {
    let home = Home::new(UPS);
    let agent = home.start();
    let mut stream = TcpStream::connect(&agent.address).unwrap();
    // Exactly the limit, so that nothing is left unread and the answer is not lost to a reset.
    write!(stream, "{:a<16384}", "GET /metrics HTTP/1.1\r\nX: ").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 431"), "{answer}");
}

#[test]
fn a_password_guards_everything_but_the_health_check() {
    let home = Home::new(&format!("{UPS}http: {{listen: '127.0.0.1:0', basic_auth_file: users}}"));
    // libxcrypt's hash of `U*U`.
    home.write("users", "ann:$2y$04$CCCCCCCCCCCCCCCCCCCCC.K7Qr0se1MxuggH4aP4YgB.U2Em1pGSK\r\n");
    let agent = home.start();
    let status = |path, token| {
        agent.ask(&format!("GET {path} HTTP/1.1\r\nAuthorization: Basic {token}"))[9..12].to_owned()
    };
    let (right, wrong) = ("YW5uOlUqVQ==", "YW5uOlUqVg==");
    let statuses = [
        status("/metrics", right),
        status("/metrics", wrong),
        status("/", wrong),
        status("/api/v1/status", wrong),
        status("/api/v1/outages", ""),
        status("/healthz", ""),
    ];
    assert_eq!(statuses, ["200", "401", "401", "401", "401", "200"]);
}
