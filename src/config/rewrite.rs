//! Writes the current settings back into the configuration file, keeping its comments.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::{Config, LiveSettings, SETTINGS, Setting, Settings, Traits, file};
use crate::text::quote;

const HEADING: &str = "# Added by CONFIG REWRITE";

static REWRITING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

/// Replaces the file at `path`, all at once, by one that gives `settings`.
pub(crate) fn rewrite(path: &Path, settings: &LiveSettings) -> io::Result<()> {
    let _one_at_a_time = REWRITING.lock();
    // Writes through a symbolic link instead of replacing it.
    let path = fs::canonicalize(path)?;
    let settings = settings.current();
    let mut on_disk =
        Config::from_args([path.to_string_lossy()]).map_err(io::Error::other)?.settings;
    on_disk.choose_parallelism();
    let differs = |setting: &&Setting| (setting.get)(&settings) != (setting.get)(&on_disk);
    let changed: Vec<_> = SETTINGS.iter().filter(differs).collect();
    let text = rewritten(&file::read_text(&path)?, &changed, &settings);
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

/// Touches only the `changed` settings: each takes the place of its first line, or goes at the end.
fn rewritten(old: &str, changed: &[&Setting], settings: &Settings) -> String {
    let name = |line: &str| file::line_words(line).ok()?.into_iter().next();
    let is_include =
        |line: &&str| name(line).is_some_and(|name| name.eq_ignore_ascii_case("include"));
    let lines: Vec<&str> = old.lines().collect();
    let last_include = lines.iter().rposition(is_include);
    let new_lines = |setting: &Setting| {
        // An included file may have lines of its own for these to add to.
        let starts_over = last_include.is_some() && setting.traits.contains(Traits::REPEATS);
        let reset = if starts_over { format!("{} \"\"\n", setting.name()) } else { String::new() };
        reset + &lines_for(setting, settings)
    };
    let mut unwritten = changed.to_vec();
    let mut text = String::new();
    for (index, line) in lines.iter().enumerate() {
        let field = name(line).and_then(|name| Setting::find(&name)).map(|setting| setting.field);
        let is_set_here = |setting: &&Setting| Some(setting.field) == field;
        if !changed.iter().any(is_set_here) {
            text.extend([line, "\n"]);
        } else if let Some(position) = unwritten.iter().position(is_set_here)
            // Above an include, the included file could override it.
            && Some(index) > last_include
        {
            text += &new_lines(unwritten.remove(position));
        }
    }
    if !unwritten.is_empty() && !lines.contains(&HEADING) {
        text.extend(["\n", HEADING, "\n"]);
    }
    text + &unwritten.into_iter().map(new_lines).collect::<String>()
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
