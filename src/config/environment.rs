//! Settings that come from where the server runs: environment variables, and files of passwords.

use std::ffi::OsString;
use std::path::Path;

use super::file;
use super::load::{ConfigError, Directive};

/// Only these have a variable. Kubernetes sets `CUBBY_PORT` and others for a service named `cubby`.
const NAMES: [&str; 6] =
    ["bind", "protected-mode", "requirepass", "requirepass-file", "masterauth", "masterauth-file"];

/// A directive for each variable that `lookup` finds. An empty one counts as unset.
pub(super) fn directives(
    lookup: impl Fn(&str) -> Option<OsString>,
) -> Result<Vec<Directive>, ConfigError> {
    let mut directives: Vec<Directive> = Vec::new();
    for name in NAMES {
        let place = format!("CUBBY_{}", name.to_ascii_uppercase().replace('-', "_"));
        let Some(value) = lookup(&place).filter(|value| !value.is_empty()) else { continue };
        let value = value.into_string().map_err(|_| ConfigError::new(&place, "is not UTF-8"))?;
        if let Some(rival) = directives.iter().find(|it| name == format!("{}-file", it.name)) {
            return Err(ConfigError::new(place, format!("{} is set as well", rival.place)));
        }
        directives.push(Directive { place, name: name.into(), words: vec![value] });
    }
    Ok(directives)
}

/// The file's one line, without its ending.
pub(super) fn read_password(path: &Path) -> Result<String, String> {
    let text = file::read_text(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let problem = match text.trim_end_matches('\n') {
        "" => "is empty",
        line if line.contains('\n') => "has more than one line",
        line if line.contains(char::REPLACEMENT_CHARACTER) => "is not text",
        line => return Ok(line.into()),
    };
    Err(format!("{} {problem}", path.display()))
}
