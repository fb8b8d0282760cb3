//! Writes the current settings back into the configuration file, keeping its comments.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::{LiveSettings, SETTINGS, Setting, Settings, Traits, file};
use crate::text::quote;

const HEADING: &str = "# Added by CONFIG REWRITE";

static REWRITING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

/// Replaces the file at `path`, all at once, by one that gives `settings`.
pub(crate) fn rewrite(path: &Path, settings: &LiveSettings) -> io::Result<()> {
    let _one_at_a_time = REWRITING.lock();
    // Writes through a symbolic link instead of replacing it.
    let path = fs::canonicalize(path)?;
    let text = rewritten(&file::read_text(&path)?, &settings.current());
    let temporary = path.with_added_extension(format!("{}.tmp", std::process::id()));
    let replace = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&temporary)?;
        file.set_permissions(fs::metadata(&path)?.permissions())?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().unwrap_or(Path::new("/")))?.sync_all()
    };
    replace().inspect_err(|_| drop(fs::remove_file(&temporary)))
}

/// A setting's first line takes its value and its other lines go. Settings that the file lacks
/// are added if they differ from their default.
fn rewritten(old: &str, settings: &Settings) -> String {
    let name = |line: &str| file::line_words(line).ok()?.into_iter().next();
    let is_include =
        |line: &&str| name(line).is_some_and(|name| name.eq_ignore_ascii_case("include"));
    let lines: Vec<&str> = old.lines().collect();
    let last_include = lines.iter().rposition(is_include);
    let mut text = String::new();
    let mut written = HashSet::new();
    for (index, line) in lines.iter().enumerate() {
        match name(line).and_then(|name| Setting::find(&name)) {
            None => text.extend([line, "\n"]),
            Some(setting) if written.insert(setting.field) => text += &lines_for(setting, settings),
            Some(_) => {}
        }
        // An included file may override the lines above it, so those do not count as written.
        if Some(index) == last_include {
            written.clear();
        }
    }
    let defaults = Settings::default();
    let added: String = SETTINGS
        .iter()
        .filter(|setting| !written.contains(setting.field))
        .filter(|setting| (setting.get)(settings) != (setting.get)(&defaults))
        .map(|setting| lines_for(setting, settings))
        .collect();
    if !added.is_empty() && !lines.contains(&HEADING) {
        text.extend(["\n", HEADING, "\n"]);
    }
    text + &added
}

fn lines_for(setting: &Setting, settings: &Settings) -> String {
    let word = |word: &str| {
        let plain = |byte: u8| byte.is_ascii_graphic() && !b"\"'".contains(&byte);
        if !word.is_empty() && word.bytes().all(plain) {
            word.into()
        } else {
            quote(word.as_bytes())
        }
    };
    let (name, value) = (setting.name(), (setting.get)(settings));
    if !setting.traits.contains(Traits::WORDS) {
        return format!("{name} {}\n", word(&value));
    }
    let line = |line: &str| {
        format!("{name} {}\n", line.split(' ').map(word).collect::<Vec<_>>().join(" "))
    };
    value.split('\n').map(line).collect()
}
