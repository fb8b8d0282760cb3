//! Writes the current settings back into the configuration file, keeping its comments.

use std::io;
use std::path::Path;

use super::{Config, Directive, LiveSettings, SETTINGS, Setting, Settings, Traits, file};
use crate::text::quote_if_needed;

const HEADING: &str = "# Added by CONFIG REWRITE";

static REWRITING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

/// Replaces the file at `path`, all at once, by one that gives `settings`. `user_lines` is shown
/// the `user` lines of included files, and gives those that this file should have.
pub(crate) fn rewrite(
    path: &Path,
    settings: &LiveSettings,
    user_lines: impl FnOnce(&Settings, &[Directive]) -> Result<Vec<String>, String>,
) -> io::Result<()> {
    let _one_at_a_time = REWRITING.lock();
    let (name, settings) = (path.to_string_lossy(), settings.current());
    let Config { settings: mut on_disk, mut users, .. } =
        Config::from_args([&*name]).map_err(io::Error::other)?;
    on_disk.choose_parallelism();
    let differs = |setting: &&Setting| (setting.get)(&settings) != (setting.get)(&on_disk);
    let changed: Vec<_> = SETTINGS.iter().filter(differs).collect();
    users.retain(|line| line.place.rsplit_once(':').is_some_and(|(file, _)| file != name));
    let users = user_lines(&settings, &users).map_err(io::Error::other)?;
    let users: String = users.iter().map(|line| quoted_words(line) + "\n").collect();
    file::replace_text(path, &rewritten(&file::read_text(path)?, &changed, users, &settings))
}

/// Touches only the `changed` settings and the users: each takes the place of its first line, or
/// goes at the end.
fn rewritten(old: &str, changed: &[&Setting], mut users: String, settings: &Settings) -> String {
    let name = |line: &str| file::line_words(line).ok()?.into_iter().next();
    let lines: Vec<&str> = old.lines().collect();
    let last_line_of = |wanted: &str| {
        lines.iter().rposition(|line| name(line).is_some_and(|it| it.eq_ignore_ascii_case(wanted)))
    };
    let last_include = last_line_of("include");
    // Above these, a setting's line could be overridden by an included file or a password file.
    let last_rival =
        |setting: &Setting| last_include.max(last_line_of(&format!("{}-file", setting.name())));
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
        if name(line).is_some_and(|name| name.eq_ignore_ascii_case("user")) {
            text += &std::mem::take(&mut users);
        } else if !changed.iter().any(is_set_here) {
            text.extend([line, "\n"]);
        } else if let Some(position) = unwritten.iter().position(is_set_here)
            && Some(index) > last_rival(unwritten[position])
        {
            text += &new_lines(unwritten.remove(position));
        }
    }
    let appends = !unwritten.is_empty() || !users.is_empty();
    if appends && !lines.contains(&HEADING) {
        text.extend(["\n", HEADING, "\n"]);
    }
    text + &unwritten.into_iter().map(new_lines).collect::<String>() + &users
}

fn lines_for(setting: &Setting, settings: &Settings) -> String {
    let (name, value) = (setting.name(), (setting.get)(settings));
    if !setting.traits.contains(Traits::WORDS) {
        return format!("{name} {}\n", quote_if_needed(&value));
    }
    value.split('\n').map(|line| format!("{name} {}\n", quoted_words(line))).collect()
}

fn quoted_words(line: &str) -> String {
    line.split(' ').map(quote_if_needed).collect::<Vec<_>>().join(" ")
}
