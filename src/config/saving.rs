//! The kinds of value in the settings for data files.

use super::kinds::{Choice, Kind};

/// When the append-only log is synced to the disk.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Fsync {
    Always,
    #[default]
    EverySecond,
    No,
}

pub(super) const FSYNC_POLICIES: Choice<Fsync> =
    Choice(&[("everysec", Fsync::EverySecond), ("always", Fsync::Always), ("no", Fsync::No)]);

/// Asks for a snapshot once so much time has passed, and so many keys have changed.
#[derive(Clone, Copy)]
pub(crate) struct SaveRule {
    pub(crate) seconds: u64,
    pub(crate) changes: u64,
}

pub(super) struct SaveRules;

impl Kind<Vec<SaveRule>> for SaveRules {
    fn parse(&self, text: &str, _: &Vec<SaveRule>) -> Result<Vec<SaveRule>, String> {
        let rule = |pair: &[&str]| {
            let seconds = pair[0].parse().ok().filter(|&seconds| seconds > 0)?;
            Some(SaveRule { seconds, changes: pair.get(1)?.parse().ok()? })
        };
        let words = Vec::from_iter(text.split_whitespace());
        words.chunks(2).map(rule).collect::<Option<_>>().ok_or("Invalid save parameters".into())
    }

    fn show(&self, rules: &Vec<SaveRule>) -> String {
        let show = |rule: &SaveRule| format!("{} {}", rule.seconds, rule.changes);
        Vec::from_iter(rules.iter().map(show)).join(" ")
    }
}

/// The name of a file, without a folder.
pub(super) struct FileName;

impl Kind<String> for FileName {
    fn parse(&self, text: &str, _: &String) -> Result<String, String> {
        if matches!(text, "" | "." | "..") || text.contains(['/', '\\', '\0']) {
            return Err("argument can't be a path, just a filename".into());
        }
        Ok(text.into())
    }

    fn show(&self, name: &String) -> String {
        name.clone()
    }
}
