//! Puts the new sections into the configuration file, and keeps the owner's other sections.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{self, Path};

use anyhow::{Context, anyhow, ensure};
use rustix::fs::{Access, access};

use super::draft::Draft;
use super::prompt::say;
use crate::cli::Failure;
use crate::config;
use crate::drivers::Registry;
use crate::util::text;
use crate::yaml::Node;

const HEADER: &str = "\
# Every setting is explained in /usr/share/doc/gaugewatch/config.example.yaml.
# After a change: sudo systemctl reload gaugewatch
";
const MEND_IT: &str = "Mend that file or move it away, and run setup again";

/// The file as setup finds it. Both parts are empty if there is none.
pub struct OldFile {
    pub text: String,
    pub root: Node,
}

/// A top-level key with its value, and with the comments directly above it.
struct Section<'a> {
    key: &'a str,
    text: String,
}

/// Fails before the first question, so that no answer is wasted.
pub fn check_writable(path: &Path) -> anyhow::Result<()> {
    let path = path::absolute(path)?;
    let folder = path.ancestors().skip(1).find(|it| it.exists()).context("that is no file")?;
    access(folder, Access::WRITE_OK).map_err(|error| {
        anyhow!("cannot write {}: {error}; run `sudo gaugewatch setup`", path.display())
    })
}

/// Refuses a file whose settings could not all be kept.
pub fn read(path: &Path) -> anyhow::Result<OldFile> {
    let text = match text::read(path, config::MAX_FILE_BYTES) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        text => text.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let path = path.display();
    let root = Node::parse(&text)
        .map_err(|error| anyhow!("{path}:{}: {}. {MEND_IT}", error.line, error.message))?;
    ensure!(
        sections(&text).iter().map(|section| section.key).eq(root.keys()),
        "setup can edit {path} only if each section, such as `devices:`, starts a line. {MEND_IT}"
    );
    Ok(OldFile { text, root })
}

/// Says what would change, and returns the new text. The other sections are only named, since they
/// may hold passwords.
pub fn show(
    path: &Path,
    old: &OldFile,
    draft: &Draft,
    registry: &Registry,
) -> Result<String, Failure> {
    let (mut ours, mut kept) = (draft.devices_section(), sections(&old.text));
    kept.retain(|section| section.key != "devices");
    if old.root.get("shutdown").is_none_or(Node::is_empty) {
        ours += &format!("\n{}", draft.shutdown_section(registry)?);
        kept.retain(|section| section.key != "shutdown");
    }
    let text: String = kept.iter().flat_map(|section| ["\n", &section.text]).collect();
    let text = format!("{HEADER}\n{ours}{text}");
    if let Err(error) = config::parse(&text, path, registry) {
        let (path, cause) = (path.display(), error.cause);
        return Err(Failure::usage(anyhow!("cannot keep the rest of {path}: {cause}. {MEND_IT}")));
    }
    if text == old.text {
        say(format!("\n{} already has these settings.", path.display()));
        return Ok(text);
    }
    say(format!("\n{} will have these settings:\n", path.display()));
    ours.lines().for_each(|line| say(format!("  {line}")));
    say("");
    if !kept.is_empty() {
        let keys = Vec::from_iter(kept.iter().map(|section| section.key)).join(", ");
        say(format!("These sections stay as they are: {keys}."));
    }
    if path.exists() {
        say("A copy of the present file is kept beside it.");
    }
    Ok(text)
}

/// Comments that belong to no key are left out.
fn sections(text: &str) -> Vec<Section<'_>> {
    let (mut sections, mut comments) = (Vec::<Section<'_>>::new(), Vec::new());
    let joined = |lines: &[&str]| lines.iter().flat_map(|line| [line, "\n"]).collect::<String>();
    for line in text.lines().filter(|line| !["---", "..."].contains(&line.trim_end())) {
        comments.push(line);
        if line.trim().is_empty() || line.starts_with('#') {
            continue;
        }
        match sections.last_mut() {
            Some(section) if line.starts_with([' ', '\t', '-', ']', '}']) => {
                section.text += &joined(&comments);
            }
            _ => {
                let key = line.split(':').next().unwrap_or(line).trim_matches(['"', '\'', ' ']);
                let paragraph = comments.rsplit(|line| line.trim().is_empty()).next();
                sections.push(Section { key, text: joined(paragraph.unwrap_or_default()) });
            }
        }
        comments.clear();
    }
    sections
}

/// Replaces the file in one step, so that an interruption leaves the old text or the new. It keeps
/// its owner and mode, which may be guarding a password.
pub fn write(path: &Path, text: &str) -> io::Result<()> {
    let path = path.canonicalize().or_else(|_| path::absolute(path))?;
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    fs::create_dir_all(folder)?;
    let beside = |suffix: &str| {
        let mut name = path.clone().into_os_string();
        name.push(suffix);
        path::PathBuf::from(name)
    };
    let temporary = beside(".new");
    let _ = fs::remove_file(&temporary);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&temporary)?;
    file.write_all(text.as_bytes())?;
    if let Ok(old) = path.metadata() {
        let mut copies = (1..).map(|number| beside(&format!(".old-{number}")));
        let copy = copies.find(|it| it.symlink_metadata().is_err()).ok_or(ErrorKind::Other)?;
        fs::copy(&path, &copy)?;
        File::open(&copy)?.sync_all()?;
        say(format!("The old file is now {}.", copy.display()));
        fchown(&file, Some(old.uid()), Some(old.gid()))?;
        file.set_permissions(old.permissions())?;
    } else {
        // The service's user must be able to read it, whatever root's umask is.
        file.set_permissions(Permissions::from_mode(0o644))?;
    }
    file.sync_all()?;
    fs::rename(&temporary, &path)?;
    File::open(folder)?.sync_all()?;
    say(format!("Wrote {}.", path.display()));
    Ok(())
}
