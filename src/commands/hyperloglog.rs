//! HyperLogLog: estimates of how many distinct elements were seen, kept in strings.

use super::prelude::*;
use crate::store::types::hyperloglog::{self, EMPTY, Invalid, Registers, Sketch, estimate, sparse};
use crate::store::{Event, Expiry, Text};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("pfadd", -2, pfadd).grow().fast().key(1, Access::ADD)
        .doc("2.8.9", "Shows elements to a HyperLogLog, which need not exist."),
    Command::new("pfcount", -2, pfcount).read().flag(Flags::MAY_REPLICATE)
        .keys(1, -1, 1, Access::RW.union(Access::ACCESS))
        .doc("2.8.9", "Estimates how many distinct elements some HyperLogLogs have seen between them."),
    Command::new("pfmerge", -2, pfmerge).grow()
        .key(1, Access::ADD.union(Access::ACCESS)).keys(2, -1, 1, Access::READ)
        .doc("2.8.9", "Adds to one HyperLogLog all that others have seen."),
    Command::new("pfdebug", 3, pfdebug).grow().flag(Flags::ADMIN).key(2, Access::RW.union(Access::ACCESS))
        .doc("2.8.9", "Shows or changes how a HyperLogLog is encoded."),
    Command::new("pfselftest", 1, pfselftest).flag(Flags::ADMIN)
        .doc("2.8.9", "Checks the HyperLogLog encodings and the estimator."),
];

impl From<Invalid> for CommandError {
    fn from(invalid: Invalid) -> Self {
        Self::fixed(match invalid {
            Invalid::Header => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Invalid::Runs => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

fn open(text: Option<Text<'_>>) -> Result<Option<Sketch<&[u8]>>, Invalid> {
    let open = |text| match text {
        Text::Bytes(bytes) => Sketch::open(bytes),
        _ => Err(Invalid::Header),
    };
    text.map(open).transpose()
}

fn store(db: &mut Db, key: &[u8], sketch: &Sketch<Vec<u8>>, event: &'static str) {
    db.write_string(key, Text::Bytes(sketch.bytes()), Expiry::Keep, event);
}

/// The registers of the union of some sketches, and whether any of them is dense.
fn union(db: &mut Db, keys: Args) -> Result<(Registers, bool), CommandError> {
    let (mut registers, mut any_dense) = (EMPTY, false);
    for key in keys {
        if let Some(sketch) = open(db.read_string(key)?)? {
            sketch.merge_into(&mut registers)?;
            any_dense |= sketch.is_dense();
        }
    }
    Ok((registers, any_dense))
}

fn pfadd(ctx: &mut Context, args: Args) -> Outcome {
    let (key, elements) = (args[1], &args[2..]);
    let max_sparse_bytes = ctx.settings().hll_sparse_max_bytes;
    let (db, reply) = ctx.split();
    let changed = match open(db.inspect_string(key)?)? {
        Some(old) if old.is_dense() => {
            db.edit_bytes(key, 0, "pfadd", |sketch| hyperloglog::add_in_place(sketch, elements))?
        }
        old => {
            let mut changed = old.is_none();
            let mut sketch = old.map(|old| old.to_owned()).unwrap_or_default();
            for element in elements {
                changed |= sketch.add(element, max_sparse_bytes)?;
            }
            if changed {
                store(db, key, &sketch, "pfadd");
            }
            changed
        }
    };
    reply.integer(changed);
    Ok(())
}

fn pfcount(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let count = match args[1..] {
        [key] => count_and_cache(db, key)?,
        _ => estimate(&union(db, &args[1..])?.0),
    };
    reply.integer(count);
    Ok(())
}

fn count_and_cache(db: &mut Db, key: &[u8]) -> Result<i64, CommandError> {
    let Some(sketch) = open(db.read_string(key)?)? else { return Ok(0) };
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let count = estimate(&sketch.registers()?);
    db.edit_bytes(key, 0, Event::UNANNOUNCED, |sketch| {
        hyperloglog::cache_count(sketch, count);
        true
    })?;
    Ok(count)
}

fn pfmerge(ctx: &mut Context, args: Args) -> Outcome {
    let max_sparse_bytes = ctx.settings().hll_sparse_max_bytes;
    let db = ctx.db();
    let (registers, any_dense) = union(db, &args[1..])?;
    let mut sketch =
        open(db.inspect_string(args[1])?)?.map(|old| old.to_owned()).unwrap_or_default();
    if any_dense {
        sketch.make_dense()?;
    }
    sketch.absorb(&registers, max_sparse_bytes)?;
    store(db, args[1], &sketch, "pfadd");
    ctx.ok()
}

fn pfdebug(ctx: &mut Context, args: Args) -> Outcome {
    let (action, key, (db, reply)) = (args[1], args[2], ctx.split());
    let missing = CommandError::fixed("ERR The specified key does not exist");
    let mut sketch = open(db.inspect_string(key)?)?.ok_or(missing)?.to_owned();
    if action.is("ENCODING") {
        reply.simple(if sketch.is_dense() { "dense" } else { "sparse" });
    } else if action.is("DECODE") {
        if sketch.is_dense() {
            return Err(CommandError::err("HLL encoding is not sparse"));
        }
        let runs = sparse::runs(sketch.body()).map(|run| match run.rank {
            0 => format!("{}:{}", if run.is_wide { 'Z' } else { 'z' }, run.len),
            rank => format!("v:{rank},{}", run.len),
        });
        // More runs than registers are damage, and would make a reply many times the string's size.
        reply.bulk(runs.take(EMPTY.len()).collect::<Vec<_>>().join(" "));
    } else if action.is("TODENSE") || action.is("GETREG") {
        let converted = sketch.make_dense()?;
        if converted {
            store(db, key, &sketch, Event::UNANNOUNCED);
        }
        if action.is("TODENSE") {
            reply.integer(converted);
        } else {
            reply.array(EMPTY.len());
            sketch.registers()?.into_iter().for_each(|rank| reply.integer(rank));
        }
    } else {
        let action = action.shown();
        return Err(CommandError::err(format_args!("Unknown PFDEBUG subcommand '{action}'")));
    }
    Ok(())
}

fn pfselftest(ctx: &mut Context, _: Args) -> Outcome {
    hyperloglog::self_test().map_err(|fault| CommandError::coded(format!("TESTFAILED {fault}")))?;
    ctx.ok()
}
