use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_gaugewatch");

/// A device on the made-up sysfs that [`Home::battery`] writes.
pub const KERNEL_BATTERY: &str =
    "devices: [{name: ups, driver: power_supply, path: sys/BAT0, interval: 50ms}]\n";

/// Only a failing test waits long.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A folder with a configuration, a state folder and whatever else a test needs.
pub struct Home(TempDir);

impl Home {
    pub fn new(yaml: &str) -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        home.configure(yaml);
        home
    }

    pub fn configure(&self, yaml: &str) {
        let defaults = [("http:", "{listen: '127.0.0.1:0'}"), ("state_dir:", "state")];
        let missing = defaults.iter().filter(|(key, _)| !yaml.contains(key));
        self.write(
            "config.yaml",
            missing.fold(yaml.to_owned(), |text, (key, value)| format!("{text}\n{key} {value}")),
        );
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    /// Changes a file in one step, as the kernel does.
    pub fn replace(&self, name: &str, value: impl ToString) {
        self.write("next", value.to_string());
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::rename(self.path("next"), self.path(name)).unwrap();
    }

    pub fn battery(&self, folder: &str, status: &str, percent: u8) {
        self.replace(&format!("sys/{folder}/status"), status);
        self.replace(&format!("sys/{folder}/capacity"), percent);
    }

    pub fn mains(&self, present: bool) {
        self.replace("sys/AC/type", "Mains");
        self.replace("sys/AC/online", u8::from(present));
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Makes the records that hold a boot's id look as if they were from the boot before.
    pub fn reboot(&self) {
        let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
        for file in fs::read_dir(self.path("state")).unwrap().map(|entry| entry.unwrap().path()) {
            let text = fs::read_to_string(&file).unwrap_or_default();
            if let Some((_, body)) = text.split_once('\n').filter(|_| text.contains(boot_id.trim()))
            {
                let body = body.replace(boot_id.trim(), "earlier");
                let checksum = crc32fast::hash(body.as_bytes());
                fs::write(file, format!("gaugewatch-state 1 crc32={checksum:08x}\n{body}"))
                    .unwrap();
            }
        }
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.current_dir(self.0.path()).args(arguments).env("BROKER_PASSWORD", "hunter2");
        // A test may put a stand-in for a program here.
        let path = std::env::var("PATH").unwrap();
        command.env("PATH", format!("{}:{path}", self.path("bin").display()));
        command
            .env("RUNTIME_DIRECTORY", self.path("run"))
            .env("STATE_DIRECTORY", self.path("state"));
        command
    }

    /// Runs a command that ends by itself, with this home's configuration.
    pub fn run(&self, arguments: &[&str]) -> (i32, String, String) {
        self.output(&[arguments, &["--config", "config.yaml"]].concat())
    }

    /// It takes no configuration.
    pub fn cut_power(&self) -> (i32, String, String) {
        self.output(&["cut-power"])
    }

    fn output(&self, arguments: &[&str]) -> (i32, String, String) {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        (
            status.code().unwrap(),
            String::from_utf8(stdout).unwrap(),
            String::from_utf8(stderr).unwrap(),
        )
    }

    /// One column of what `replay` makes of a log.
    pub fn replayed(&self, log: &str, name: &str) -> Vec<String> {
        self.write("replayed.csv", self.command(&["replay", log]).output().unwrap().stdout);
        column(&self.path("replayed.csv"), name)
    }

    pub fn start(&self) -> Agent {
        self.start_with(&["run", "--config", "config.yaml"])
    }

    /// For a log that cannot be read back. The settings must give `port`.
    pub fn start_logging_to(&self, log: impl Into<Stdio>, port: u16) -> Agent {
        self.write("log", "");
        let child = self.command(&["run", "--config", "config.yaml"]).stderr(log).spawn().unwrap();
        let agent = Agent { child, log: self.path("log"), address: format!("127.0.0.1:{port}") };
        wait_for("the agent to listen", || TcpStream::connect(&agent.address).ok());
        agent
    }

    pub fn start_with(&self, arguments: &[&str]) -> Agent {
        let log = File::create(self.path("log")).unwrap();
        let mut command = self.command(arguments);
        let child = command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let mut agent = Agent { child, log: self.path("log"), address: String::new() };
        agent.address = wait_for("the agent to listen", || {
            assert_eq!(agent.child.try_wait().unwrap(), None);
            Some(agent.log().split_once("listening on http://")?.1.split_once('\n')?.0.into())
        });
        agent
    }
}

pub struct Agent {
    child: Child,
    log: PathBuf,
    pub address: String,
}

impl Agent {
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_for(text, || self.log().contains(text).then_some(()));
    }

    /// The whole response to a request line and any headers after it.
    pub fn ask(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "{request}\r\nHost: test\r\nConnection: close\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn get(&self, path: &str) -> String {
        self.ask(&format!("GET {path} HTTP/1.1"))
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_str(self.get(path).split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// The first series of a metric for a device.
    pub fn metric(&self, name: &str, device: &str) -> Option<f64> {
        let start = format!("gaugewatch_{name}{{device=\"{device}\"");
        let metrics = self.get("/metrics");
        metrics.lines().find(|line| line.starts_with(&start))?.rsplit(' ').next()?.parse().ok()
    }

    #[track_caller]
    pub fn wait_until(&self, name: &str, device: &str, wanted: impl Fn(f64) -> bool) -> f64 {
        wait_for(&format!("{name} of {device}"), || {
            self.metric(name, device).filter(|value| wanted(*value))
        })
    }

    #[track_caller]
    pub fn wait_for_more_samples(&self, device: &str, count: f64) {
        let before = self.wait_until("samples_total", device, |_| true);
        self.wait_until("samples_total", device, |samples| samples >= before + count);
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn stop(&mut self) -> ExitStatus {
        self.signal("TERM");
        wait_for("the agent to end", || self.child.try_wait().unwrap())
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            println!("{}", self.log());
        }
    }
}

/// Below Linux's ephemeral range, so that no other connection takes it before the broker does.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 500) as u16 * 20;
    let candidates = std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed));
    candidates.take(1000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// rumqttd, for the user `ann` with the password `hunter2`, and everything that is sent to it.
pub struct Broker(Arc<Mutex<Vec<(String, String)>>>);

impl Broker {
    pub fn start(port: u16) -> Self {
        let connections = json!({
            "connection_timeout_ms": 60_000, "max_payload_size": 100_000, "max_inflight_count": 200,
            "auth": {"ann": "hunter2"},
        });
        let config = json!({
            "id": 0,
            "router": {
                "max_connections": 10, "max_outgoing_packet_count": 200,
                "max_segment_size": 10_000_000, "max_segment_count": 10,
            },
            "v4": {"1": {
                "name": "test", "listen": format!("127.0.0.1:{port}"),
                "next_connection_delay_ms": 1, "connections": connections,
            }},
        });
        let mut broker = rumqttd::Broker::new(serde_json::from_value(config).unwrap());
        let (mut requests, mut notifications) = broker.link("inbox").unwrap();
        requests.subscribe("#").unwrap();
        let messages = Arc::<Mutex<Vec<_>>>::default();
        let inbox = messages.clone();
        std::thread::spawn(move || {
            while let Ok(notification) = notifications.recv() {
                match notification {
                    Some(rumqttd::Notification::Forward(forward)) => {
                        let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
                        inbox
                            .lock()
                            .unwrap()
                            .push((text(&forward.publish.topic), text(&forward.publish.payload)));
                    }
                    Some(rumqttd::Notification::Unschedule) => notifications.ready().unwrap(),
                    _ => {}
                }
            }
            drop(requests);
        });
        std::thread::spawn(move || broker.start().unwrap());
        wait_for("the broker to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        Self(messages)
    }

    /// The settings for an agent, as node `pi`.
    pub fn settings(port: u16) -> String {
        format!(
            "mqtt: {{url: 'mqtt://127.0.0.1:{port}', node: pi, username: ann, password_env: BROKER_PASSWORD}}\n"
        )
    }

    pub fn payloads(&self, topic: &str) -> Vec<String> {
        let (messages, topic) = (self.0.lock().unwrap(), format!("gaugewatch/pi/{topic}"));
        messages.iter().filter(|(to, _)| *to == topic).map(|(_, payload)| payload.clone()).collect()
    }

    pub fn objects(&self, topic: &str) -> Vec<Value> {
        self.payloads(topic).iter().map(|payload| serde_json::from_str(payload).unwrap()).collect()
    }

    #[track_caller]
    pub fn wait_for_latest(&self, topic: &str, payload: &str) {
        wait_for(&format!("{payload} on {topic}"), || {
            (self.payloads(topic).last()? == payload).then_some(())
        });
    }
}

/// The cells of one column of a CSV log.
pub fn column(log: &Path, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_path(log).unwrap();
    let at = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
    reader.records().map(|row| row.unwrap()[at].to_owned()).collect()
}
