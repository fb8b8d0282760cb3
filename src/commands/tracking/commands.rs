//! The subcommands of CLIENT that steer and show tracking.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::tracker::{Options, Prefixes, Tracker};
use crate::commands::admin::client::row;
use crate::commands::framework::ClientFlags;
use crate::commands::prelude::*;
use crate::store::Hook;

/// What a prefix costs besides its text.
const BYTES_PER_PREFIX: usize = 300;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    row("client|tracking", -3, tracking)
        .usage("(ON|OFF) [REDIRECT <id>] [BCAST] [PREFIX <prefix> ...] [OPTIN|OPTOUT] [NOLOOP]")
        .doc("6.0.0", "Has the server tell this connection when keys that it may have cached change."),
    row("client|caching", 3, caching).flag(Flags::ALLOW_BUSY).usage("(YES|NO)")
        .doc("6.0.0", "Makes an exception of the next command, under OPTIN or OPTOUT."),
    row("client|getredir", 2, getredir).flag(Flags::ALLOW_BUSY)
        .doc("6.0.0", "Gives the id that invalidations go to: 0 for this connection, -1 for none."),
    row("client|trackinginfo", 2, trackinginfo)
        .doc("6.2.0", "Describes this connection's tracking."),
];

fn tracking(ctx: &mut Context, args: Args) -> Outcome {
    let (mut options, mut redirect, mut prefixes) = (Options::empty(), None, Vec::new());
    let mut cursor = Cursor::new(&args[3..]);
    while !cursor.is_empty() {
        if cursor.eat("REDIRECT") {
            let id = cursor.value()?;
            if redirect.is_some() {
                return Err(CommandError::err(
                    "A client can only redirect to a single other client",
                ));
            }
            let unknown =
                CommandError::fixed("ERR The client ID you want redirect to does not exist");
            redirect = Some(ctx.server.clients.get(id.to_i64()? as u64).ok_or(unknown)?);
        } else if cursor.eat("PREFIX") {
            prefixes.push(cursor.value()?);
        } else {
            let names = Vec::from_iter(Options::all().iter_names());
            options |= cursor.eat_one_of(&names).ok_or(CommandError::SYNTAX)?;
        }
    }
    if args[2].is("OFF") {
        ctx.server.tracking.stop(ctx.session);
        return ctx.ok();
    }
    if !args[2].is("ON") {
        return Err(CommandError::SYNTAX);
    }
    let earlier = ctx.session.tracker.as_deref();
    check_options(options, !prefixes.is_empty(), earlier.map(|tracker| tracker.options))?;
    let held = earlier.map(|tracker| tracker.prefixes.clone()).unwrap_or_default();
    let mut prefixes = add_prefixes(held, &prefixes, ctx.settings().client_query_buffer_limit)?;
    if options.contains(Options::BCAST) && prefixes.is_empty() {
        prefixes.insert(Arc::default());
    }
    let tracker = Tracker {
        client: ctx.session.client.clone(),
        redirect,
        acl: ctx.server.acl.clone(),
        options,
        prefixes,
        has_exception: AtomicBool::new(false),
        _interest: ctx.server.store.interest(Hook::Tracking),
        _every_call: ctx.server.attention.to_every_call(),
    };
    ctx.server.tracking.start(ctx.session, tracker);
    ctx.ok()
}

fn check_options(options: Options, has_prefixes: bool, earlier: Option<Options>) -> Outcome {
    let (broadcasts, choosing) =
        (options.contains(Options::BCAST), Options::OPTIN | Options::OPTOUT);
    let problem = if has_prefixes && !broadcasts {
        "PREFIX option requires BCAST mode to be enabled"
    } else if earlier.is_some_and(|earlier| earlier.contains(Options::BCAST) != broadcasts) {
        "You can't switch BCAST mode on/off before disabling tracking for this client, and then \
         re-enabling it with a different mode."
    } else if broadcasts && options.intersects(choosing) {
        "OPTIN and OPTOUT are not compatible with BCAST"
    } else if options.contains(choosing) {
        "You can't specify both OPTIN mode and OPTOUT mode"
    } else if earlier.is_some_and(|earlier| (earlier | options).contains(choosing)) {
        "You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and then \
         re-enabling it with a different mode."
    } else {
        return Ok(());
    };
    Err(CommandError::err(problem))
}

/// `held` with `given`, unless one would start with another.
fn add_prefixes(
    mut held: Prefixes,
    given: &[&[u8]],
    limit_bytes: usize,
) -> Result<Prefixes, CommandError> {
    let lengths = held.iter().map(|prefix| prefix.len()).chain(given.iter().map(|it| it.len()));
    if lengths.map(|len| len + BYTES_PER_PREFIX).sum::<usize>() > limit_bytes {
        return Err(CommandError::err("the prefixes exceed client-query-buffer-limit"));
    }
    let refusal = |first: &[u8], relation, second: &[u8]| {
        Err(CommandError::err(format_args!(
            "Prefix '{}' overlaps with {relation} prefix '{}'. Prefixes for a single client must \
             not overlap.",
            first.shown(),
            second.shown()
        )))
    };
    let mut added = Prefixes::new();
    for &prefix in given {
        if let Some(other) = overlapping(&held, prefix) {
            return refusal(prefix, "an existing", other);
        }
        if let Some(other) = overlapping(&added, prefix) {
            return refusal(other, "another provided", prefix);
        }
        added.insert(prefix.into());
    }
    held.append(&mut added);
    Ok(held)
}

/// Since `prefixes` do not overlap each other, only the two neighbours of `prefix` can overlap it.
fn overlapping<'a>(prefixes: &'a Prefixes, prefix: &[u8]) -> Option<&'a [u8]> {
    let before = prefixes.range::<[u8], _>((Unbounded, Included(prefix))).next_back();
    let after = prefixes.range::<[u8], _>((Included(prefix), Unbounded)).next();
    let mut neighbours = before.into_iter().chain(after).map(|other| &**other);
    neighbours.find(|other| other.starts_with(prefix) || prefix.starts_with(other))
}

fn caching(ctx: &mut Context, args: Args) -> Outcome {
    let tracker = ctx.session.tracker.as_ref().ok_or(CommandError::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let answers =
        [("YES", ("YES", "OPTIN", Options::OPTIN)), ("NO", ("NO", "OPTOUT", Options::OPTOUT))];
    let (answer, mode, needed) =
        Cursor::new(&args[2..]).eat_one_of(&answers).ok_or(CommandError::SYNTAX)?;
    if !tracker.options.contains(needed) {
        return Err(CommandError::err(format_args!(
            "CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."
        )));
    }
    tracker.has_exception.store(true, Relaxed);
    ctx.ok()
}

fn getredir(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(ctx.session.client.redirect_id());
    Ok(())
}

fn trackinginfo(ctx: &mut Context, _: Args) -> Outcome {
    let (tracker, client) = (ctx.session.tracker.as_deref(), &ctx.session.client);
    let has = |option| tracker.is_some_and(|tracker| tracker.options.contains(option));
    let has_exception = tracker.is_some_and(|tracker| tracker.has_exception.load(Relaxed));
    let mut flags = vec![
        ("on", tracker.is_some()),
        ("off", tracker.is_none()),
        ("bcast", has(Options::BCAST)),
        ("optin", has(Options::OPTIN)),
        ("caching-yes", has(Options::OPTIN) && has_exception),
        ("optout", has(Options::OPTOUT)),
        ("caching-no", has(Options::OPTOUT) && has_exception),
        ("noloop", has(Options::NOLOOP)),
        ("broken_redirect", client.flags().contains(ClientFlags::BROKEN_REDIRECT)),
    ];
    flags.retain(|&(_, holds)| holds);
    ctx.reply.map(3);
    ctx.reply.field("flags").set(flags.len());
    flags.iter().for_each(|(name, _)| ctx.reply.bulk(name));
    ctx.reply.field("redirect").integer(client.redirect_id());
    ctx.reply.field("prefixes").bulks(tracker.map_or(&Prefixes::new(), |it| &it.prefixes));
    Ok(())
}
