//! COMMAND: the registry, as clients and proxies read it.

use crate::commands::framework::{KeySpec, registry, resolve};
use crate::commands::prelude::*;
use crate::text::glob_matches_ignoring_case;

const fn row(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).anytime().category(Category::CONNECTION)
}

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    row("command", -1, info)
        .doc("2.8.13", "Describes every command."),
    row("command|count", 2, count)
        .doc("2.8.13", "Counts the commands."),
    row("command|info", -2, info).usage("[<command> ...]")
        .doc("2.8.13", "Gives the arity, flags and keys of the named commands, or of all."),
    row("command|docs", -2, docs).usage("[<command> ...]")
        .doc("7.0.0", "Gives the summaries of the named commands, or of all."),
    row("command|list", -2, list).usage("[FILTERBY (MODULE <name>|ACLCAT <category>|PATTERN <pattern>)]")
        .doc("7.0.0", "Names the commands and subcommands."),
    row("command|getkeys", -3, getkeys).usage("<command> [<arg> ...]")
        .doc("2.8.13", "Picks the keys out of a request."),
    row("command|getkeysandflags", -3, getkeysandflags).usage("<command> [<arg> ...]")
        .doc("7.0.0", "Picks the keys out of a request, with what it does to each."),
];

fn top_level() -> impl Iterator<Item = &'static Command> {
    registry().all().iter().copied().filter(|command| !command.name.contains('|'))
}

/// The commands that `args` names after the subcommand, or all if it names none.
fn named(args: Args) -> Vec<Option<&'static Command>> {
    match args {
        [_] | [_, _] => top_level().map(Some).collect(),
        _ => args[2..].iter().map(|name| registry().find(name)).collect(),
    }
}

fn count(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(top_level().count());
    Ok(())
}

fn info(ctx: &mut Context, args: Args) -> Outcome {
    let commands = named(args);
    ctx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(ctx.reply, command),
            None => ctx.reply.null(),
        }
    }
    Ok(())
}

fn write_info(reply: &mut Reply, command: &Command) {
    let (first, last, step, movable) = legacy_key_range(command);
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    let flags =
        (command.flags - Flags::MAY_REPLICATE).iter_names().map(|(name, _)| name.to_lowercase());
    write_words(reply, flags.chain(movable.then(|| "movablekeys".into())));
    reply.integer(first);
    reply.integer(last);
    reply.integer(step);
    write_words(
        reply,
        command.categories.iter_names().map(|(name, _)| format!("@{}", name.to_lowercase())),
    );
    reply.set(0);
    reply.set(command.key_specs().count());
    command.key_specs().for_each(|spec| write_key_spec(reply, spec));
    reply.array(command.subcommands.len());
    command.subcommands.iter().for_each(|subcommand| write_info(reply, subcommand));
}

/// The first key, last key and step that older clients go by, and whether those miss some keys.
fn legacy_key_range(command: &Command) -> (usize, isize, usize, bool) {
    let (mut range, mut movable) = ((0, 0, 0), false);
    for spec in command.key_specs() {
        match *spec {
            KeySpec::Range { first, last, step, .. } if range.0 == 0 => range = (first, last, step),
            KeySpec::Range { first, last, step: 1, .. } if first as isize == range.1 + 1 => {
                range.1 = last
            }
            _ => movable = true,
        }
    }
    (range.0, range.1, range.2, movable)
}

fn write_key_spec(reply: &mut Reply, spec: &KeySpec) {
    let write_step = |reply: &mut Reply, kind: &str, fields: &[(&str, isize)]| {
        reply.map(2);
        reply.field("type").bulk(kind);
        reply.field("spec").map(fields.len());
        fields.iter().for_each(|&(name, value)| reply.field(name).integer(value));
    };
    reply.map(3);
    match *spec {
        KeySpec::Range { first, last, step, access } => {
            let last = if last < 0 { last } else { last - first as isize };
            write_access(reply.field("flags"), access);
            write_step(reply.field("begin_search"), "index", &[("index", first as isize)]);
            let fields = [("lastkey", last), ("keystep", step as isize), ("limit", 0)];
            write_step(reply.field("find_keys"), "range", &fields);
        }
        KeySpec::Counted { count_at, access } => {
            write_access(reply.field("flags"), access);
            write_step(reply.field("begin_search"), "index", &[("index", count_at as isize)]);
            let fields = [("keynumidx", 0), ("firstkey", 1), ("keystep", 1)];
            write_step(reply.field("find_keys"), "keynum", &fields);
        }
        KeySpec::Found(_) => {
            write_words(reply.field("flags"), ["incomplete".into(), "variable_flags".into()]);
            write_step(reply.field("begin_search"), "unknown", &[]);
            write_step(reply.field("find_keys"), "unknown", &[]);
        }
    }
}

fn write_access(reply: &mut Reply, access: Access) {
    let spell =
        |(name, _): (&str, _)| if name.len() == 2 { name.into() } else { name.to_lowercase() };
    write_words(reply, access.iter_names().map(spell));
}

fn write_words(reply: &mut Reply, words: impl IntoIterator<Item = String>) {
    let words = Vec::from_iter(words);
    reply.set(words.len());
    words.iter().for_each(|word| reply.simple(word));
}

fn docs(ctx: &mut Context, args: Args) -> Outcome {
    write_docs(ctx.reply, named(args).into_iter().flatten().collect());
    Ok(())
}

fn write_docs(reply: &mut Reply, commands: Vec<&Command>) {
    reply.map(commands.len());
    for command in commands {
        let has_subcommands = !command.subcommands.is_empty();
        reply.field(command.name).map(3 + usize::from(has_subcommands));
        reply.field("summary").bulk(command.summary);
        reply.field("since").bulk(command.since);
        reply.field("group").bulk(command.group.describe().0);
        if has_subcommands {
            write_docs(reply.field("subcommands"), command.subcommands.iter().collect());
        }
    }
}

fn list(ctx: &mut Context, args: Args) -> Outcome {
    let mut commands = registry().all().to_vec();
    match args[2..] {
        [] => {}
        [by, kind, _] if by.is("FILTERBY") && kind.is("MODULE") => commands.clear(),
        [by, kind, name] if by.is("FILTERBY") && kind.is("ACLCAT") => {
            let category =
                Category::from_name(&name.shown().to_uppercase()).unwrap_or(Category::empty());
            commands.retain(|command| command.categories.intersects(category));
        }
        [by, kind, pattern] if by.is("FILTERBY") && kind.is("PATTERN") => {
            commands.retain(|command| glob_matches_ignoring_case(pattern, command.name.as_bytes()));
        }
        _ => return Err(CommandError::SYNTAX),
    }
    ctx.reply.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

fn getkeys(ctx: &mut Context, args: Args) -> Outcome {
    ctx.reply.bulks(keys_of(&args[2..])?.iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(ctx: &mut Context, args: Args) -> Outcome {
    let keys = keys_of(&args[2..])?;
    ctx.reply.array(keys.len());
    for (key, access) in keys {
        ctx.reply.array(2);
        ctx.reply.bulk(key);
        write_access(ctx.reply, access);
    }
    Ok(())
}

fn keys_of<'a>(request: Args<'a>) -> Result<Vec<(&'a [u8], Access)>, CommandError> {
    let command = resolve(request).map_err(|_| CommandError::err("Invalid command specified"))?;
    if command.key_specs().next().is_none() {
        return Err(CommandError::err("The command has no key arguments"));
    }
    if !command.accepts_arg_count(request.len()) {
        return Err(CommandError::err("Invalid number of arguments specified for command"));
    }
    let mut keys = Vec::new();
    command.for_each_key(request, |position, access| keys.push((request[position], access)));
    if keys.is_empty() && !command.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(CommandError::err("Invalid arguments specified for command"));
    }
    Ok(keys)
}
