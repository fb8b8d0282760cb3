//! One set of permissions: commands, keys and channels. A request must fit one selector whole.

use super::command_set::CommandSet;
use super::error::{Flaw, as_word};
use crate::commands::prelude::*;
use crate::config::Settings;
use crate::text::glob_matches;

bitflags::bitflags! {
    /// What a key pattern grants, or a request needs.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

impl From<Access> for Rights {
    fn from(access: Access) -> Self {
        let mut needed = Self::empty();
        needed.set(Self::READ, access.contains(Access::ACCESS));
        needed
            .set(Self::WRITE, access.intersects(Access::UPDATE | Access::INSERT | Access::DELETE));
        needed
    }
}

/// Why a request is refused, with the position of the argument at fault. Of several selectors'
/// refusals the greatest is reported: that selector came closest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Refusal {
    Command,
    Key(usize),
    Channel(usize),
}

#[derive(Clone)]
pub(super) struct Selector {
    commands: CommandSet,
    keys: Vec<(String, Rights)>,
    channels: Vec<String>,
}

impl Selector {
    /// Allows nothing, except the channels of `acl-pubsub-default`.
    pub(super) fn new(settings: &Settings) -> Self {
        let channels = Vec::from_iter(settings.acl_pubsub_default.then(|| "*".into()));
        Self { commands: CommandSet::uniform(false), keys: Vec::new(), channels }
    }

    pub(super) fn unrestricted() -> Self {
        let keys = vec![("*".into(), Rights::all())];
        Self { commands: CommandSet::uniform(true), keys, channels: vec!["*".into()] }
    }

    pub(super) fn apply(&mut self, rule: &[u8]) -> Result<(), Flaw> {
        let rule = as_word(rule)?;
        let rest = rule.get(1..).unwrap_or_default();
        match rule.to_ascii_lowercase().as_str() {
            "allkeys" | "~*" => self.keys = vec![("*".into(), Rights::all())],
            "resetkeys" => self.keys.clear(),
            "allchannels" | "&*" => self.channels = vec!["*".into()],
            "resetchannels" => self.channels.clear(),
            "allcommands" => self.commands = CommandSet::uniform(true),
            "nocommands" => self.commands = CommandSet::uniform(false),
            // Valkey writes this into its files, and every user here has it.
            "alldbs" => {}
            _ => match rule.bytes().next() {
                Some(sign @ (b'+' | b'-')) => self.commands.apply(sign == b'+', rest)?,
                Some(b'~') => self.add_key_pattern("RW", rest)?,
                Some(b'%') => {
                    let (letters, pattern) = rest.split_once('~').unwrap_or((rest, ""));
                    self.add_key_pattern(letters, pattern)?;
                }
                Some(b'&') if self.has_all_channels() => return Err(Flaw::AfterAllChannels),
                Some(b'&') if self.channels.iter().any(|known| known == rest) => {}
                Some(b'&') => self.channels.push(rest.into()),
                _ => return Err(Flaw::Syntax),
            },
        }
        Ok(())
    }

    fn add_key_pattern(&mut self, letters: &str, pattern: &str) -> Result<(), Flaw> {
        if self.has_all_keys(Rights::all()) {
            return Err(Flaw::AfterAllKeys);
        }
        let rights = match letters.to_ascii_uppercase().as_str() {
            "R" => Rights::READ,
            "W" => Rights::WRITE,
            "RW" | "WR" => Rights::all(),
            _ => return Err(Flaw::Syntax),
        };
        match self.keys.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, held)) => *held |= rights,
            None => self.keys.push((pattern.into(), rights)),
        }
        if self.has_all_keys(Rights::all()) {
            // No pattern may follow `~*` when the description is read back.
            self.keys.retain(|(pattern, _)| pattern == "*");
        }
        Ok(())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.has_all_keys(Rights::all()) && self.has_all_channels() && self.commands.is_everything()
    }

    pub(super) fn has_all_keys(&self, needed: Rights) -> bool {
        self.keys.iter().any(|(pattern, held)| pattern == "*" && held.contains(needed))
    }

    fn has_all_channels(&self) -> bool {
        self.channels == ["*"]
    }

    pub(super) fn allows_key(&self, key: &[u8], needed: Rights) -> bool {
        let mut granting = self.keys.iter().filter(|(_, held)| held.contains(needed));
        granting.any(|(pattern, _)| glob_matches(pattern.as_bytes(), key))
    }

    /// A subscriber's pattern must be one of ours to the letter: another could match more.
    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let covers = |ours: &[u8]| if is_pattern { ours == name } else { glob_matches(ours, name) };
        self.has_all_channels() || self.channels.iter().any(|ours| covers(ours.as_bytes()))
    }

    pub(super) fn check(&self, command: &Command, args: Args) -> Result<(), Refusal> {
        if !self.commands.allows(command, args) && !command.flags.contains(Flags::NO_AUTH) {
            return Err(Refusal::Command);
        }
        let mut outcome = Ok(());
        command.for_each_key(args, |position, access| {
            if outcome.is_ok() && !self.allows_key(args[position], access.into()) {
                outcome = Err(Refusal::Key(position));
            }
        });
        outcome?;
        let (mut positions, are_patterns) = match command.name {
            "publish" | "spublish" => (1..2, false),
            "subscribe" | "ssubscribe" => (1..args.len(), false),
            "psubscribe" => (1..args.len(), true),
            _ => return Ok(()),
        };
        let refused =
            positions.find(|&position| !self.allows_channel(args[position], are_patterns));
        refused.map_or(Ok(()), |position| Err(Refusal::Channel(position)))
    }

    /// The rules on commands, keys and channels, under ACL GETUSER's names.
    pub(super) fn parts(&self) -> [(&'static str, String); 3] {
        let key_rule = |(pattern, rights): &(String, Rights)| match *rights {
            Rights::READ => format!("%R~{pattern}"),
            Rights::WRITE => format!("%W~{pattern}"),
            _ => format!("~{pattern}"),
        };
        let keys = Vec::from_iter(self.keys.iter().map(key_rule));
        let channels = Vec::from_iter(self.channels.iter().map(|pattern| format!("&{pattern}")));
        [
            ("commands", self.commands.describe()),
            ("keys", keys.join(" ")),
            ("channels", channels.join(" ")),
        ]
    }

    /// Rules that make this selector from a new one, whatever `acl-pubsub-default` is.
    pub(super) fn describe(&self) -> String {
        let [commands, keys, channels] = self.parts().map(|(_, rules)| rules);
        let reset = if self.has_all_channels() { "" } else { "resetchannels" };
        let mut parts = vec![keys.as_str(), reset, &channels, &commands];
        parts.retain(|part| !part.is_empty());
        parts.join(" ")
    }
}
