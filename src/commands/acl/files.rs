//! Users on disk: in the ACL file, or as `user` lines of the configuration file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::check::disconnect_revoked;
use super::{Acl, DEFAULT_USER, User, Users};
use crate::commands::framework::Shared;
use crate::commands::prelude::*;
use crate::config::{self, Directive, Settings};

/// How many bad lines one error names.
const REPORTED_LINES: usize = 10;

/// Sets up the users of the ACL file, or those that the configuration `declares`.
pub(crate) fn load_at_start(server: &Shared, declares: &[Directive]) -> Result<(), String> {
    let settings = server.settings.current();
    match (&server.acl.file, declares) {
        (None, _) => replace_users(&server.acl, parse(declares, &settings)?, &settings),
        (Some(path), []) => replace_users(&server.acl, read(&path.lock(), &settings)?, &settings),
        (Some(_), [first, ..]) => {
            return Err(format!("{}: `user` lines cannot be used with an aclfile", first.place));
        }
    }
    Ok(())
}

pub(super) fn load(ctx: &mut Context, _: Args) -> Outcome {
    let acl = &ctx.server.acl;
    let path = lock_file(acl)?;
    let users = read(&path, ctx.settings())
        .map_err(|cause| CommandError::err(format_args!("{cause}. No user was changed.")))?;
    replace_users(acl, users, ctx.settings());
    disconnect_revoked(ctx, |_| true);
    ctx.ok()
}

pub(super) fn save(ctx: &mut Context, _: Args) -> Outcome {
    let acl = &ctx.server.acl;
    let path = lock_file(acl)?;
    let text: String = acl.users.read().values().map(|user| user.describe() + "\n").collect();
    config::replace_text(&path, &text).map_err(|error| {
        tracing::warn!("Cannot save the users to {}: {error}", path.display());
        CommandError::err(format_args!("There was an error trying to save the ACLs: {error}"))
    })?;
    ctx.ok()
}

/// The `user` lines that the configuration file needs, besides those of the files it includes.
pub(crate) fn config_lines(
    server: &Shared,
    settings: &Settings,
    included: &[Directive],
) -> Result<Vec<String>, String> {
    if server.acl.file.is_some() {
        return Ok(Vec::new());
    }
    let mut users = server.acl.users.read().clone();
    for (name, declared) in parse(included, settings)? {
        if users.remove(&name).is_none_or(|user| user.describe() != declared.describe()) {
            return Err(format!("the user '{name}' has changed, but an included file declares it"));
        }
    }
    let implied = User::initial_default(settings).describe();
    Ok(users.values().map(|user| user.describe()).filter(|line| *line != implied).collect())
}

fn lock_file(acl: &Acl) -> Result<MutexGuard<'_, PathBuf>, CommandError> {
    acl.file.as_ref().map(|path| path.lock()).ok_or(CommandError::fixed(
        "ERR This instance is not configured to use an ACL file. Set aclfile, or keep the users \
         in the configuration file with CONFIG REWRITE.",
    ))
}

fn replace_users(acl: &Acl, mut users: Users, settings: &Settings) {
    let default =
        users.entry(DEFAULT_USER.into()).or_insert_with(|| User::initial_default(settings).into());
    let password = settings.requirepass.as_bytes();
    if !password.is_empty() && (default.is_open() || !User::admits(Some(&**default), password)) {
        tracing::warn!("requirepass has no effect: the default user is declared without it");
    }
    acl.change(|current| *current = users);
}

/// Reads an ACL file. Unlike the configuration file it has no quoting: a quote is a character.
fn read(path: &Path, settings: &Settings) -> Result<Users, String> {
    let text = config::read_text(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let directive = |(index, line): (usize, &str)| {
        let mut words = line.trim_start_matches('\u{feff}').split_ascii_whitespace();
        let name = words.next().filter(|name| !name.starts_with('#'))?.to_ascii_lowercase();
        let place = format!("{}:{}", path.display(), index + 1);
        Some(Directive { place, name, words: words.map(String::from).collect() })
    };
    parse(&Vec::from_iter(text.lines().enumerate().filter_map(directive)), settings)
}

fn parse(lines: &[Directive], settings: &Settings) -> Result<Users, String> {
    let mut users = Users::new();
    let failures = lines.iter().filter_map(|line| {
        let cause = declare(&mut users, line, settings).err()?;
        Some(format!("{}: {cause}", line.place))
    });
    let failures: Vec<_> = failures.take(REPORTED_LINES).collect();
    if failures.is_empty() { Ok(users) } else { Err(failures.join("; ")) }
}

fn declare(users: &mut Users, line: &Directive, settings: &Settings) -> Result<(), String> {
    let ("user", [name, rules @ ..]) = (line.name.as_str(), &line.words[..]) else {
        return Err("the line should start with `user` and a name".into());
    };
    if line.words.iter().any(|word| word.contains(char::REPLACEMENT_CHARACTER)) {
        return Err("the line is not valid Unicode; save the file as UTF-8".into());
    }
    let user =
        User::new(name.as_bytes(), settings).and_then(|user| user.with_rules(rules, settings));
    match users.insert(name.clone(), Arc::new(user.map_err(|error| error.in_file())?)) {
        Some(_) => Err(format!("Duplicate user '{}' found", name.escape_debug())),
        None => Ok(()),
    }
}
