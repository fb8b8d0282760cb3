//! Builds the settings from the defaults, the environment, the file and the flags, in that order.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::foreign::{self, Verdict};
use super::{Setting, Settings, Traits, environment, file, flags};

const MAX_INCLUDE_DEPTH: usize = 16;

/// All that a server needs to start.
///
/// ```
/// let config = cubby::Config::from_args(["--port", "7000", "--bind", "127.0.0.1", "-::1"])?;
/// # Ok::<(), cubby::ConfigError>(())
/// ```
#[derive(Clone, Default)]
pub struct Config {
    pub(crate) settings: Settings,
    /// The absolute path of the configuration file.
    pub(crate) file: Option<PathBuf>,
    /// The names of the settings that the file or the flags gave.
    pub(crate) given: BTreeSet<String>,
    /// The directives given that have no meaning here.
    pub(crate) ignored: BTreeSet<String>,
    /// The `user` lines. Their rules name commands, so they are checked as the server starts.
    pub(crate) users: Vec<Directive>,
}

/// A bad directive or flag: where it stands, and what is wrong with it.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct ConfigError {
    place: String,
    cause: String,
}

impl ConfigError {
    pub(super) fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }
}

/// A line of a file, or a flag with its words.
#[derive(Clone)]
pub(crate) struct Directive {
    /// The file and line number, joined by a colon.
    pub(crate) place: String,
    pub(crate) name: String,
    pub(crate) words: Vec<String>,
}

impl Config {
    /// Reads a command line without the program's name: an optional file, then flags. These
    /// override the few `CUBBY_` environment variables.
    pub fn from_args(
        args: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, ConfigError> {
        let (file, flags) = flags::parse(args.into_iter().map(Into::into).collect())?;
        let mut directives = environment::directives(|name| std::env::var_os(name))?;
        directives.extend(file.as_deref().map(file::directives).transpose()?.unwrap_or_default());
        directives.extend(flags);
        let file = file.and_then(|path| std::path::absolute(path).ok());
        Ok(Self { file, ..Self::from_directives(directives)? })
    }

    pub(super) fn from_directives(directives: Vec<Directive>) -> Result<Self, ConfigError> {
        let mut loader = Loader::default();
        loader.apply_all(directives, 0)?;
        let config = loader.config;
        config.settings.validate().map_err(|cause| ConfigError::new("settings", cause))?;
        Ok(config)
    }
}

#[derive(Default)]
struct Loader {
    config: Config,
    /// The lines so far of each setting that repeats.
    repeated: HashMap<&'static str, String>,
}

impl Loader {
    fn apply_all(&mut self, directives: Vec<Directive>, depth: usize) -> Result<(), ConfigError> {
        for Directive { place, name, words } in directives {
            let fail =
                |cause: &str| ConfigError::new(&place, format!("{}: {cause}", name.escape_debug()));
            match (name.as_str(), words.as_slice()) {
                ("include", _) if depth == MAX_INCLUDE_DEPTH => {
                    return Err(fail("files include each other more than 16 deep"));
                }
                ("include", [pattern]) => {
                    for path in file::included(&self.config.settings.path(Path::new(pattern))) {
                        self.apply_all(file::directives(&path)?, depth + 1)?;
                    }
                }
                ("requirepass-file" | "masterauth-file", [path]) => {
                    let path = self.config.settings.path(path);
                    environment::read_password(&path)
                        .and_then(|word| self.apply(name.trim_end_matches("-file"), &[word]))
                        .map_err(|cause| fail(&cause))?;
                }
                ("include" | "requirepass-file" | "masterauth-file", _) => {
                    return Err(fail("takes one path"));
                }
                ("user", _) => self.config.users.push(Directive { place, name, words }),
                _ => self.apply(&name, &words).map_err(|cause| fail(&cause))?,
            }
        }
        Ok(())
    }

    fn apply(&mut self, name: &str, words: &[String]) -> Result<(), String> {
        let mut text = words.join(" ");
        let Some(setting) = Setting::find(name) else {
            return match foreign::judge(name, &text) {
                Verdict::Meaningless => {
                    self.config.ignored.insert(name.into());
                    Ok(())
                }
                Verdict::Refused(reason) => Err(format!("cannot be honoured: {reason}")),
                Verdict::Unknown => Err("no such setting; see cubby --help".into()),
            };
        };
        if words.len() != 1 && !setting.traits.contains(Traits::WORDS) {
            return Err(format!("takes one value, but has {}", words.len()));
        }
        if setting.traits.contains(Traits::REPEATS) {
            let lines = self.repeated.entry(setting.field).or_default();
            if !text.is_empty() && !lines.is_empty() {
                text = format!("{lines}\n{text}");
            }
            lines.clone_from(&text);
        }
        self.config.given.insert(setting.name());
        (setting.set)(&mut self.config.settings, &text).map_err(|cause| {
            if setting.traits.contains(Traits::SECRET) {
                cause
            } else {
                format!("{cause}, not {text:?}")
            }
        })
    }
}
