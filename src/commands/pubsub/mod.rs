//! Publishing and subscribing, by channel, pattern and shard channel.

mod broker;
mod notifications;

pub(crate) use broker::{Broker, Topic};
pub(crate) use notifications::Notifications;

use Topic::{Channel, Pattern, ShardChannel};

use super::acl;
use super::framework::{ClientFlags, ReplyMode, Session};
use super::options::bad_options;
use super::prelude::*;
use crate::protocol::Protocol;
use crate::text::glob_matches;

const fn row(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).anytime().flag(Flags::PUBSUB)
}

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    row("publish", 3, |ctx, args| publish(ctx, args, Channel)).fast().flag(Flags::MAY_REPLICATE)
        .doc("2.0.0", "Sends a message to a channel's subscribers."),
    row("spublish", 3, |ctx, args| publish(ctx, args, ShardChannel)).fast().flag(Flags::MAY_REPLICATE)
        .doc("7.0.0", "Sends a message to a shard channel's subscribers."),
    row("subscribe", -2, |ctx, args| subscribe(ctx, args, Channel)).flag(Flags::NOSCRIPT)
        .doc("2.0.0", "Starts receiving the messages of channels."),
    row("psubscribe", -2, |ctx, args| subscribe(ctx, args, Pattern)).flag(Flags::NOSCRIPT)
        .doc("2.0.0", "Starts receiving the messages of every channel that matches a pattern."),
    row("ssubscribe", -2, |ctx, args| subscribe(ctx, args, ShardChannel)).flag(Flags::NOSCRIPT)
        .doc("7.0.0", "Starts receiving the messages of shard channels."),
    row("unsubscribe", -1, |ctx, args| unsubscribe(ctx, args, Channel)).flag(Flags::NOSCRIPT)
        .doc("2.0.0", "Leaves the given channels, or all."),
    row("punsubscribe", -1, |ctx, args| unsubscribe(ctx, args, Pattern)).flag(Flags::NOSCRIPT)
        .doc("2.0.0", "Leaves the given patterns, or all."),
    row("sunsubscribe", -1, |ctx, args| unsubscribe(ctx, args, ShardChannel)).flag(Flags::NOSCRIPT)
        .doc("7.0.0", "Leaves the given shard channels, or all."),
    Command::container("pubsub")
        .doc("2.8.0", "Inspects subscriptions."),
    row("pubsub|channels", -2, |ctx, args| channels(ctx, args, Channel)).usage("[<pattern>]")
        .doc("2.8.0", "Names the channels that have subscribers."),
    row("pubsub|shardchannels", -2, |ctx, args| channels(ctx, args, ShardChannel)).usage("[<pattern>]")
        .doc("7.0.0", "Names the shard channels that have subscribers."),
    row("pubsub|numsub", -2, |ctx, args| numsub(ctx, args, Channel)).usage("[<channel> ...]")
        .doc("2.8.0", "Counts each channel's subscribers, leaving out those by pattern."),
    row("pubsub|shardnumsub", -2, |ctx, args| numsub(ctx, args, ShardChannel)).usage("[<channel> ...]")
        .doc("7.0.0", "Counts each shard channel's subscribers."),
    row("pubsub|numpat", 2, numpat)
        .doc("2.8.0", "Counts the patterns that have subscribers."),
];

/// Whether the client could not tell an ordinary reply from a message.
pub(crate) fn is_in_subscriber_mode(session: &Session) -> bool {
    let client = &session.client;
    client.flags().contains(ClientFlags::PUBSUB) && client.protocol() == Protocol::Resp2
}

/// Refuses a command that has no place in subscriber mode.
pub(crate) fn check_subscriber_mode(session: &Session, command: &Command) -> Outcome {
    let name = command.name;
    let is_allowed = name.ends_with("subscribe") || matches!(name, "ping" | "quit" | "reset");
    if is_allowed || !is_in_subscriber_mode(session) {
        return Ok(());
    }
    Err(CommandError::err(format_args!(
        "Can't execute '{name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
         allowed in this context"
    )))
}

fn publish(ctx: &mut Context, args: Args, topic: Topic) -> Outcome {
    ctx.reply.integer(ctx.server.pubsub.publish(topic, args[1], args[2]));
    ctx.propagate_to_replicas(args);
    Ok(())
}

fn subscribe(ctx: &mut Context, args: Args, topic: Topic) -> Outcome {
    let (broker, client, names) = (&ctx.server.pubsub, &ctx.session.client, &args[1..]);
    if client.peer.is_none() || (topic == ShardChannel && !ctx.may_block()) {
        let name = ctx.command.name.to_ascii_uppercase();
        return Err(CommandError::err(format_args!(
            "{name} isn't allowed for a DENY BLOCKING client"
        )));
    }
    let added_bytes: usize = names.iter().map(|name| Broker::cost_bytes(name)).sum();
    if broker.held_bytes(client) + added_bytes > ctx.settings().client_query_buffer_limit {
        return Err(CommandError::err("the subscriptions exceed client-query-buffer-limit"));
    }
    for (index, name) in names.iter().enumerate() {
        ctx.server.pubsub.subscribe(&ctx.session.client, topic, name);
        confirm(ctx, topic, Some(name), index);
    }
    acl::check_new_subscriptions(ctx, topic, names);
    Ok(())
}

fn unsubscribe(ctx: &mut Context, args: Args, topic: Topic) -> Outcome {
    let held;
    let mut names = args[1..].to_vec();
    if names.is_empty() {
        held = ctx.server.pubsub.subscriptions_of(&ctx.session.client, topic);
        names.extend(held.iter().map(|name| &**name));
    }
    if names.is_empty() {
        confirm(ctx, topic, None, 0);
    }
    for (index, name) in names.into_iter().enumerate() {
        let was_in_subscriber_mode = is_in_subscriber_mode(ctx.session);
        ctx.server.pubsub.unsubscribe(&ctx.session.client, topic, name);
        if ctx.may_block() && ctx.session.reply_mode == ReplyMode::On {
            ctx.session.client.copy_pushes(ctx.reply);
        } else if !ctx.may_block() && was_in_subscriber_mode && !is_in_subscriber_mode(ctx.session)
        {
            // They cannot go inside EXEC's reply, and after it they would pass for replies.
            ctx.session.client.take_pushes();
        }
        confirm(ctx, topic, Some(name), index);
    }
    Ok(())
}

/// Confirms the `index`th change that this command has made to the client's subscriptions.
fn confirm(ctx: &mut Context, topic: Topic, name: Option<&[u8]>, index: usize) {
    let (client, kind) = (&ctx.session.client, ctx.command.name);
    let count = |topic: Topic| client.activity.subscriptions[topic as usize].get();
    let count = if topic == ShardChannel { count(topic) } else { count(Channel) + count(Pattern) };
    let write = |reply: &mut Reply| {
        reply.push(3);
        reply.bulk(kind);
        reply.bulk_or_null(name);
        reply.integer(count);
    };
    // CLIENT REPLY does not silence these. EXEC has room for one, so the others follow its reply.
    let is_in_place = match ctx.may_block() {
        true => ctx.session.reply_mode == ReplyMode::On,
        false => index == 0 || !ctx.reply.is_resp3(),
    };
    if is_in_place { write(ctx.reply) } else { client.push(write) }
}

fn channels(ctx: &mut Context, args: Args, topic: Topic) -> Outcome {
    if args.len() > 3 {
        return Err(bad_options(args));
    }
    let mut names = ctx.server.pubsub.names(topic);
    names.retain(|name| args.get(2).is_none_or(|pattern| glob_matches(pattern, name)));
    ctx.reply.bulks(names);
    Ok(())
}

fn numsub(ctx: &mut Context, args: Args, topic: Topic) -> Outcome {
    ctx.reply.array(2 * args[2..].len());
    for name in &args[2..] {
        ctx.reply.field(name).integer(ctx.server.pubsub.subscriber_count(topic, name));
    }
    Ok(())
}

fn numpat(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(ctx.server.pubsub.name_count(Pattern));
    Ok(())
}
