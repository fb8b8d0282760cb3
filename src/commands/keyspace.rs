//! Commands on keys of any type, and on whole databases.

use crate::commands::prelude::*;
use crate::commands::scan::{ScanOf, ScanOptions, parse_cursor};
use crate::store::{Event, OwnedValue, Value};
use crate::text::glob_matches;

/// For the halves of a move, whose events follow the `new` of its second half.
const QUIETLY: Event = Event::generic(Event::UNANNOUNCED);

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("del", -2, del).write().keys(1, -1, 1, Access::REMOVE)
        .doc("1.0.0", "Removes keys."),
    Command::new("unlink", -2, del).write().fast().keys(1, -1, 1, Access::REMOVE)
        .doc("4.0.0", "Removes keys. As with DEL, big values are freed in the background."),
    Command::new("exists", -2, exists).read().fast().keys(1, -1, 1, Access::PEEK)
        .doc("1.0.0", "Counts how many of the keys exist."),
    Command::new("touch", -2, touch).read().fast().keys(1, -1, 1, Access::PEEK)
        .doc("3.2.1", "Marks keys as just used, and counts those that exist."),
    Command::new("type", 2, type_of).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Names the type of a key's value."),
    Command::new("rename", 3, rename).write().key(1, Access::TAKE).key(2, Access::OVERWRITE)
        .doc("1.0.0", "Moves a value to another key, replacing what that held."),
    Command::new("renamenx", 3, renamenx).write().fast().key(1, Access::TAKE).key(2, Access::CREATE)
        .doc("1.0.0", "Moves a value to another key, unless that exists."),
    Command::new("copy", -3, copy).grow().key(1, Access::READ).key(2, Access::OVERWRITE)
        .doc("6.2.0", "Copies a value to another key."),
    Command::new("move", 3, move_key).write().fast().key(1, Access::EDIT)
        .doc("1.0.0", "Moves a key to another database."),
    Command::new("randomkey", 1, randomkey).read().all_shards()
        .doc("1.0.0", "Picks a key at random."),
    Command::new("keys", 2, keys).read().all_shards().category(Category::DANGEROUS)
        .doc("1.0.0", "Lists every key that matches a pattern."),
    Command::new("scan", -2, scan).read().all_shards()
        .doc("2.8.0", "Lists the keys a few at a time."),
    Command::new("dbsize", 1, dbsize).read().fast().all_shards()
        .doc("1.0.0", "Counts the keys of the database."),
    Command::new("swapdb", 3, swapdb).write().fast().all_shards().category(Category::DANGEROUS)
        .doc("4.0.0", "Exchanges the contents of two databases."),
    Command::new("flushdb", -1, flushdb).write().all_shards().category(Category::DANGEROUS)
        .doc("1.0.0", "Empties the database."),
    Command::new("flushall", -1, flushall).write().all_shards().category(Category::DANGEROUS)
        .doc("1.0.0", "Empties every database."),
];

const SAME_OBJECT: CommandError =
    CommandError::fixed("ERR source and destination objects are the same");

fn count_keys(ctx: &mut Context, args: Args, counts: fn(&mut Db, &[u8]) -> bool) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(args[1..].iter().filter(|key| counts(db, key)).count());
    Ok(())
}

fn del(ctx: &mut Context, args: Args) -> Outcome {
    count_keys(ctx, args, |db, key| db.remove(key))
}

fn exists(ctx: &mut Context, args: Args) -> Outcome {
    count_keys(ctx, args, |db, key| db.glance(key).is_some())
}

fn touch(ctx: &mut Context, args: Args) -> Outcome {
    // Even after CLIENT NO-TOUCH.
    ctx.txn.set_records_uses(true);
    count_keys(ctx, args, |db, key| db.read(key).is_some())
}

fn type_of(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.simple(db.glance(args[1]).map_or("none", |item| item.value.kind().name()));
    Ok(())
}

fn rename(ctx: &mut Context, args: Args) -> Outcome {
    rename_key(ctx.db(), args[1], args[2], true)?;
    ctx.ok()
}

fn renamenx(ctx: &mut Context, args: Args) -> Outcome {
    let renamed = rename_key(ctx.db(), args[1], args[2], false)?;
    ctx.reply.integer(renamed);
    Ok(())
}

fn rename_key(db: &mut Db, from: &[u8], to: &[u8], replace: bool) -> Result<bool, CommandError> {
    db.inspect(from).ok_or(CommandError::NO_SUCH_KEY)?;
    if from == to || !replace && db.inspect(to).is_some() {
        return Ok(false);
    }
    let (value, deadline_ms) = db.take(from, QUIETLY).ok_or(CommandError::NO_SUCH_KEY)?;
    put_as_new(db, to, value, deadline_ms);
    db.announce(from, Event::generic("rename_from"));
    db.announce(to, Event::generic("rename_to"));
    Ok(true)
}

/// Stores a value that came from another key. It is announced as new, even in place of an old one.
fn put_as_new(db: &mut Db, key: &[u8], value: OwnedValue, deadline_ms: Option<u64>) {
    if db.inspect(key).is_some() {
        db.announce(key, Event::NEW);
    }
    db.put(key, value, deadline_ms, QUIETLY);
}

fn copy(ctx: &mut Context, args: Args) -> Outcome {
    let (from, to) = (args[1], args[2]);
    let (mut target_db, mut replace) = (ctx.session.db, false);
    let mut options = Cursor::new(&args[3..]);
    while !options.is_empty() {
        if options.eat("REPLACE") {
            replace = true;
        } else if options.eat("DB") {
            target_db = ctx.db_index(options.value()?)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    if from == to && target_db == ctx.session.db {
        return Err(SAME_OBJECT);
    }
    let wanted = replace || ctx.txn.db(target_db).inspect(to).is_none();
    let bytes = match ctx.db().peek(from).filter(|_| wanted).map(|item| item.value) {
        Some(Value::String(text)) => text.bytes().len(),
        Some(Value::Large(_, large)) => large.memory_bytes(),
        _ => 0,
    };
    ctx.check_growth(bytes)?;
    let source = ctx
        .db()
        .read(from)
        .filter(|_| wanted)
        .map(|item| (item.value.duplicate(), item.deadline_ms));
    ctx.reply.integer(source.is_some());
    if let Some((value, deadline_ms)) = source {
        let target = ctx.txn.db(target_db);
        put_as_new(target, to, value, deadline_ms);
        target.announce(to, Event::generic("copy_to"));
    }
    Ok(())
}

fn move_key(ctx: &mut Context, args: Args) -> Outcome {
    let (key, target_db) = (args[1], ctx.db_index(args[2])?);
    if target_db == ctx.session.db {
        return Err(SAME_OBJECT);
    }
    let wanted = ctx.txn.db(target_db).inspect(key).is_none();
    let source = if wanted { ctx.db().take(key, QUIETLY) } else { None };
    ctx.reply.integer(source.is_some());
    if let Some((value, deadline_ms)) = source {
        ctx.txn.db(target_db).put(key, value, deadline_ms, QUIETLY);
        ctx.db().announce(key, Event::generic("move_from"));
        ctx.txn.db(target_db).announce(key, Event::generic("move_to"));
    }
    Ok(())
}

fn randomkey(ctx: &mut Context, _: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.bulk_or_null(db.random_key());
    Ok(())
}

fn keys(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let (start, mut count, mut cursor) = (reply.mark(), 0, Some(0));
    while let Some(from) = cursor {
        cursor = db.scan(from, |key, _| {
            if args[1] == b"*" || glob_matches(args[1], key) {
                reply.bulk(key);
                count += 1;
            }
        });
    }
    reply.insert_at(start, |reply| reply.array(count));
    Ok(())
}

fn scan(ctx: &mut Context, args: Args) -> Outcome {
    let cursor = parse_cursor(args[1])?;
    let options = ScanOptions::parse(&args[2..], ScanOf::Keys)?;
    let (db, reply) = ctx.split();
    options.run(reply, cursor, |from, page| {
        db.scan(from, |key, item| match options.kind {
            Some(kind) if kind != item.value.kind() => page.pass_over(),
            _ => page.offer(key, |_| 0),
        })
    });
    Ok(())
}

fn dbsize(ctx: &mut Context, _: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(db.key_count());
    Ok(())
}

fn swapdb(ctx: &mut Context, args: Args) -> Outcome {
    for (arg, error) in
        [(args[1], "ERR invalid first DB index"), (args[2], "ERR invalid second DB index")]
    {
        arg.to_i64_in(i32::MIN.into()..=i32::MAX.into()).or(Err(CommandError::fixed(error)))?;
    }
    let (first, second) = (ctx.db_index(args[1])?, ctx.db_index(args[2])?);
    ctx.txn.swap(first, second);
    ctx.server.propagation.note_swap(ctx.session, first, second);
    ctx.ok()
}

fn flushdb(ctx: &mut Context, args: Args) -> Outcome {
    ctx.txn.flush(ctx.session.db, frees_lazily(args, ctx.settings().lazyfree_lazy_user_flush)?);
    ctx.ok()
}

fn flushall(ctx: &mut Context, args: Args) -> Outcome {
    let lazily = frees_lazily(args, ctx.settings().lazyfree_lazy_user_flush)?;
    (0..ctx.settings().databases).for_each(|db| ctx.txn.flush(db, lazily));
    ctx.ok()
}

fn frees_lazily(args: Args, by_default: bool) -> Result<bool, CommandError> {
    let mut options = Cursor::new(&args[1..]);
    let lazily = options.eat_one_of(&[("SYNC", false), ("ASYNC", true)]).unwrap_or(by_default);
    options.finish().map(|()| lazily)
}
