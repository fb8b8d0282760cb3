//! Keeps passwords out of the slow log and MONITOR, also those in a request that was malformed.

use crate::commands::prelude::*;
use crate::config::{Setting, Traits};

/// The request's words, with a placeholder for each secret.
pub(super) fn redacted<'a>(
    command: &Command,
    args: Args<'a>,
) -> impl ExactSizeIterator<Item = &'a [u8]> {
    let name = command.name;
    (0..args.len()).map(move |at| if is_secret(name, args, at) { b"(redacted)" } else { args[at] })
}

fn is_secret(command: &str, args: Args, at: usize) -> bool {
    let follows = |word, distance| at > distance && args[at - distance].is(word);
    match command {
        "auth" => at >= 1,
        "hello" => follows("AUTH", 1) || follows("AUTH", 2),
        "migrate" => follows("AUTH", 1) || follows("AUTH2", 1) || follows("AUTH2", 2),
        "acl|setuser" | "acl|getuser" | "acl|deluser" => at >= 2,
        // An unknown name may be a secret's, misspelled.
        "config|set" if at >= 3 => match Setting::find(&args[at - 1].shown()) {
            Some(setting) => setting.traits.contains(Traits::SECRET),
            None => at % 2 == 1,
        },
        _ => false,
    }
}
