//! CONFIG: reading and changing settings while the server runs.

use std::fmt::Display;
use std::sync::Arc;

use crate::commands::acl;
use crate::commands::eviction::MemoryLimit;
use crate::commands::framework::Shared;
use crate::commands::prelude::*;
use crate::config::{self, Permission, SETTINGS, Setting, Settings, Traits};
use crate::text::glob_matches_ignoring_case;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("config")
        .doc("2.0.0", "Reads and changes settings."),
    Command::new("config|get", -3, get).admin().anytime().usage("<pattern> [<pattern> ...]")
        .doc("2.0.0", "Gives the settings whose names match."),
    Command::new("config|set", -4, set).admin().anytime().all_shards().usage("<name> <value> [<name> <value> ...]")
        .doc("2.0.0", "Changes settings: all of them, or none."),
    Command::new("config|rewrite", 2, rewrite).admin().anytime()
        .doc("2.8.0", "Writes the current settings into the configuration file."),
    Command::new("config|resetstat", 2, resetstat).admin().anytime().all_shards()
        .doc("2.0.0", "Sets the statistics of INFO back to zero."),
];

fn get(ctx: &mut Context, args: Args) -> Outcome {
    let patterns = &args[2..];
    // A name that is asked for in full comes back in the client's spelling.
    let as_asked = |name: String| {
        let matches = |pattern: &&[u8]| glob_matches_ignoring_case(pattern, name.as_bytes());
        let pattern = patterns.iter().copied().find(matches)?;
        Some(if pattern.is(&name) { pattern.to_vec() } else { name.into_bytes() })
    };
    let found: Vec<_> = SETTINGS
        .iter()
        .flat_map(|setting| setting.names().filter_map(as_asked).map(move |name| (name, setting)))
        .collect();
    ctx.reply.map(found.len());
    for (name, setting) in found {
        let mut value = (setting.get)(&ctx.session.settings);
        if setting.traits.contains(Traits::REPEATS) {
            value = value.replace('\n', " ");
        }
        ctx.reply.field(name).bulk(value);
    }
    Ok(())
}

fn set(ctx: &mut Context, args: Args) -> Outcome {
    let (pairs, []) = args[2..].as_chunks() else {
        return Err(CommandError::SYNTAX);
    };
    let mut changes: Vec<(&Setting, &[u8], &str)> = Vec::new();
    for &[name, value] in pairs {
        let setting = changeable(ctx, name)?;
        if changes.iter().any(|(earlier, ..)| std::ptr::eq(*earlier, setting)) {
            return Err(failure(name, "duplicate parameter"));
        }
        let value = str::from_utf8(value).map_err(|_| failure(name, "argument must be UTF-8"))?;
        changes.push((setting, name, value));
    }
    ctx.server.settings.update(|settings| {
        let old = settings.clone();
        for (setting, name, value) in changes {
            (setting.set)(settings, value).map_err(|cause| failure(name, cause))?;
            let is_fixed = setting.traits.contains(Traits::FIXED);
            if is_fixed && (setting.get)(settings) != (setting.get)(&old) {
                return Err(failure(name, "can't set immutable config"));
            }
        }
        apply(ctx.server, &old, settings).map_err(|cause| failure(args[2], cause))
    })?;
    ctx.session.settings.refresh(&ctx.server.settings);
    MemoryLimit::track_uses(ctx.txn, &ctx.session.settings);
    ctx.ok()
}

/// The setting called `name`, if this client may change it.
fn changeable(ctx: &Context, name: &[u8]) -> Result<&'static Setting, CommandError> {
    let setting = Setting::find(&name.shown()).ok_or_else(|| {
        let name = name.shown();
        CommandError::err(format_args!(
            "Unknown option or number of arguments for CONFIG SET - '{name}'"
        ))
    })?;
    let trusted = match ctx.settings().enable_protected_configs {
        Permission::No => false,
        Permission::Yes => true,
        Permission::Local => ctx.session.client.peer.as_ref().is_none_or(|peer| peer.is_local),
    };
    if setting.traits.contains(Traits::PROTECTED) && !trusted {
        Err(failure(name, "can't set protected config"))
    } else {
        Ok(setting)
    }
}

/// Has every service act on the change, or none.
fn apply(server: &Arc<Shared>, old: &Settings, new: &Settings) -> Result<(), String> {
    new.validate()?;
    if new.dir != old.dir {
        new.dir.read_dir().map_err(|error| error.to_string())?;
    }
    let services = server.services();
    for (done, service) in services.iter().enumerate() {
        if let Err(cause) = service.apply_settings(server, old, new) {
            for service in services[..done].iter().rev() {
                if let Err(cause) = service.apply_settings(server, new, old) {
                    tracing::warn!("Cannot undo a failed CONFIG SET: {cause}");
                }
            }
            return Err(cause);
        }
    }
    server.acl.follow_requirepass(old, new);
    Ok(())
}

fn failure(name: &[u8], cause: impl Display) -> CommandError {
    let name = name.shown();
    CommandError::err(format_args!(
        "CONFIG SET failed (possibly related to argument '{name}') - {cause}"
    ))
}

fn rewrite(ctx: &mut Context, _: Args) -> Outcome {
    let Some(path) = &ctx.server.config_file else {
        return Err(CommandError::err("The server is running without a config file"));
    };
    let server = ctx.server;
    config::rewrite(path, &server.settings, |settings, included| {
        acl::files::config_lines(server, settings, included)
    })
    .map_err(|error| CommandError::err(format_args!("Rewriting config file: {error}")))?;
    ctx.ok()
}

fn resetstat(ctx: &mut Context, _: Args) -> Outcome {
    ctx.server.stats.reset();
    ctx.txn.reset_counters();
    ctx.ok()
}
