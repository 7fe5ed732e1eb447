//! The folders of files under `tests/`, and copies of them for a run to change.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Broker, Home, free_port};

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)
}

pub fn read(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap()
}

/// The names in a folder, sorted.
pub fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub fn copy_of(folder: &str) -> Home {
    let home = Home::new("");
    copy_folder(&path(folder), &home.path(""));
    home
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for name in names_in(from) {
        let (from, to) = (from.join(&name), to.join(&name));
        if from.is_dir() {
            copy_folder(&from, &to);
        } else {
            fs::write(to, fs::read(from).unwrap()).unwrap();
        }
    }
}

/// What the first release left behind, and the port of a running broker. Only the
/// ports and the broker's login are changed.
pub fn released_installation() -> (Home, u16) {
    let (home, port) = (copy_of("released"), free_port());
    let config = home
        .read("config.yaml")
        .replace("127.0.0.1:17040", "127.0.0.1:0")
        .replace("127.0.0.1:1883", &format!("127.0.0.1:{port}"))
        .replace("username: gaugewatch", "username: ann");
    home.write("config.yaml", config);
    home.write("mqtt-password", "hunter2\n");
    Broker::start(port);
    (home, port)
}
