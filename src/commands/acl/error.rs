//! What can be wrong with a user's name or rules. Clients match these texts.

use crate::commands::prelude::*;

/// Why one rule was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    BadHash,
    #[error("Names and patterns must be UTF-8 text")]
    NotText,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum RuleError {
    #[error("Usernames can't contain spaces or null characters")]
    BadName,
    #[error("Usernames must be UTF-8 text, and not empty")]
    NameNotText,
    #[error("Unmatched parenthesis in acl selector starting at '{0}'.")]
    OpenSelector(String),
    #[error("Error in ACL SETUSER modifier '{0}': {1}")]
    BadRule(String, Flaw),
}

impl RuleError {
    /// The error for a line of a file. It names no rule that may be a mistyped password.
    pub(super) fn in_file(&self) -> String {
        match self {
            Self::BadRule(rule, flaw @ Flaw::UnknownCommand) => format!("{flaw}: {rule:?}"),
            Self::BadRule(_, flaw) => flaw.to_string(),
            _ => self.to_string(),
        }
    }
}

impl From<RuleError> for CommandError {
    fn from(error: RuleError) -> Self {
        Self::err(error)
    }
}

/// `bytes` as one word that a file can hold and give back unchanged.
pub(super) fn as_word(bytes: &[u8]) -> Result<&str, Flaw> {
    if bytes.iter().any(|byte| matches!(byte, 0 | b' ' | b'\t'..=b'\r')) {
        return Err(Flaw::Syntax);
    }
    let text = str::from_utf8(bytes).ok();
    text.filter(|text| !text.contains(char::REPLACEMENT_CHARACTER)).ok_or(Flaw::NotText)
}
