//! The folders of `src/` import one way, as docs/architecture.md says.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those before it.
const ORDER: [&str; 15] = [
    "model", "util", "yaml", "store", "bus", "estimate", "analysis", "emulate", "drivers",
    "protect", "outputs", "config", "device", "agent", "cli",
];
/// Imports that the order allows and the design does not.
const FORBIDDEN: [(&str, &[&str]); 4] = [
    ("estimate", &["util", "store", "bus"]),
    ("protect", &["estimate", "drivers"]),
    ("outputs", &["bus", "drivers", "protect"]),
    ("device", &["outputs"]),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    let name = path.file_name().unwrap().to_string_lossy();
    match fs::read_dir(path) {
        _ if name.contains("test") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(name.ends_with(".rs").then(|| path.into())),
    }
}

#[test]
fn no_folder_imports_one_that_comes_after_it() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let folders = fs::read_dir(&src).unwrap().filter(|it| it.as_ref().unwrap().path().is_dir());
    assert_eq!(folders.count(), ORDER.len());
    for (at, folder) in ORDER.into_iter().enumerate() {
        let forbidden = FORBIDDEN.iter().filter(|it| it.0 == folder).flat_map(|it| it.1);
        for other in ORDER[at + 1..].iter().chain(forbidden) {
            for file in sources(&src.join(folder)) {
                let text = fs::read_to_string(&file).unwrap();
                let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
                let imports = product.contains(&format!("crate::{other}"));
                assert!(!imports, "{} imports {other}", file.display());
            }
        }
    }
}
