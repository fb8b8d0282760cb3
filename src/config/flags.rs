//! The command line, in redis-server's style: `cubby [FILE] [--name word...]...`.

use std::path::PathBuf;

use clap::{Arg, Command};

use super::load::{ConfigError, Directive};
use super::{SETTINGS, Setting};

const USAGE: &str = "cubby [FILE] [--SETTING VALUE]...    Runs the server
       cubby estimate DUMP                  Shows the memory that a Redis dump needs in Cubby
       cubby health                         Asks a running server whether it is ready";

/// Splits the arguments after the program's name into the file and the directives.
///
/// A flag takes every word up to the next flag, and `-::1` is a word; so this is not left to clap.
pub(super) fn parse(args: Vec<String>) -> Result<(Option<PathBuf>, Vec<Directive>), ConfigError> {
    let mut file = None;
    let mut directives: Vec<Directive> = Vec::new();
    for arg in args {
        // A password may itself start with two dashes.
        let is_value = directives.last().is_some_and(|last| {
            last.words.is_empty() && arg.strip_prefix("--").and_then(Setting::find).is_none()
        });
        match (arg.strip_prefix("--").filter(|_| !is_value), directives.last_mut()) {
            (Some(flag), _) => {
                let (name, value) =
                    flag.split_once('=').map_or((flag, None), |(name, value)| (name, Some(value)));
                directives.push(Directive {
                    place: "command line".into(),
                    name: name.to_ascii_lowercase(),
                    words: value.into_iter().map(String::from).collect(),
                });
            }
            (None, Some(last)) => last.words.push(arg),
            (None, None) if file.is_none() => file = Some(arg.into()),
            (None, None) => {
                let cause = format!("unexpected argument {arg:?}; see cubby --help");
                return Err(ConfigError::new("command line", cause));
            }
        }
    }
    Ok((file, directives))
}

/// The text that `--help` or `--version` asks for, if `args` has one of them.
pub(crate) fn help_or_version(args: &[String]) -> Option<String> {
    let asks = |short, long| {
        args.first().is_some_and(|first| first == short) || args.iter().any(|arg| arg == long)
    };
    if asks("-h", "--help") {
        Some(command().render_help().to_string())
    } else {
        asks("-v", "--version").then(|| command().render_version())
    }
}

fn command() -> Command {
    let flag = |setting: &Setting| {
        Arg::new(setting.field)
            .long(setting.name())
            .value_name("VALUE")
            .visible_aliases(setting.aliases)
            .default_value(setting.default)
            .help(setting.help.trim())
    };
    Command::new("cubby")
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage(USAGE)
        .next_line_help(true)
        .arg(
            Arg::new("FILE")
                .help("A configuration file in redis.conf's format. Flags override it."),
        )
        .args(SETTINGS.iter().map(flag))
        .args(["requirepass-file", "masterauth-file"].map(|name| {
            Arg::new(name).long(name).value_name("PATH").help("Reads that password from a file.")
        }))
}
