//! The folders of `src/` import one way, as docs/development/architecture.md says.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those before it.
const ORDER: [&str; 16] = [
    "model", "util", "host", "yaml", "store", "bus", "estimate", "analysis", "emulate", "drivers",
    "protect", "outputs", "config", "device", "agent", "cli",
];
/// Imports that the order allows and the design does not.
const FORBIDDEN: [(&str, &[&str]); 4] = [
    ("estimate", &["util", "host", "store", "bus"]),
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
                let imports = product_code(&file).contains(&format!("crate::{other}"));
                assert!(!imports, "{} imports {other}", file.display());
            }
        }
    }
}

fn product_code(file: &Path) -> String {
    let text = fs::read_to_string(file).unwrap();
    text.split("#[cfg(test)]\nmod tests {").next().unwrap().into()
}

/// Whether a path that starts in this crate has `module` in it, alone or in a braced list.
fn imports(code: &str, module: &str) -> bool {
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    starts.map(|(at, _)| code[at..].split([';', '(']).next().unwrap()).any(|path| {
        path.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == module)
    })
}

#[test]
fn no_output_is_imported_by_another_or_by_the_code_that_they_share() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/outputs");
    let module_of = |file: &Path| {
        let first = file.strip_prefix(&folder).unwrap().iter().next().unwrap();
        first.to_str().unwrap().trim_end_matches(".rs").to_owned()
    };
    let files = Vec::from_iter(sources(&folder).iter().map(|it| (module_of(it), product_code(it))));
    let outputs = files.iter().filter(|(_, code)| code.contains("\nimpl Output for "));
    let outputs = Vec::from_iter(outputs.map(|(module, _)| module.as_str()));
    assert!(
        ["csv_log", "http", "mqtt", "nut"].iter().all(|it| outputs.contains(it)),
        "{outputs:?}"
    );
    for (module, code) in &files {
        for output in outputs.iter().filter(|&output| output != module) {
            assert!(!imports(code, output), "{module} imports {output}");
        }
    }
}
