//! What the commands of the two kinds of filter share.

use super::read;
use crate::commands::prelude::*;
use crate::dict::keyless::filter::MIN_RATE;
use crate::store::types::keyless::Filter;

pub(super) const UNKNOWN_OPTION: CommandError = CommandError::fixed("Unknown argument received");

pub(super) fn to_rate(arg: &[u8]) -> Result<f64, CommandError> {
    match arg.to_f64().or(Err(CommandError::fixed("ERR bad error rate")))? {
        rate if rate <= 0.0 || rate >= 1.0 => {
            Err(CommandError::fixed("ERR (0 < error rate range < 1) "))
        }
        rate if rate < MIN_RATE => {
            Err(CommandError::err(format_args!("error rate must be at least {MIN_RATE:e}")))
        }
        rate => Ok(rate),
    }
}

/// Walks an INSERT command, and gives `option` each word before ITEMS with the words that follow
/// it. Returns the items, and whether the filter may be created.
pub(super) fn parse_insert<'a>(
    ctx: &Context,
    args: Args<'a>,
    mut option: impl FnMut(&[u8], &mut Cursor<'a>) -> Outcome,
) -> Result<(Args<'a>, bool), CommandError> {
    let (mut words, mut may_create) = (Cursor::new(&args[2..]), true);
    loop {
        // Every word but the last item has another after it.
        if words.rest().len() < 2 {
            return Err(ctx.arity_error());
        }
        match words.value()? {
            word if word.is("ITEMS") => return Ok((words.rest(), may_create)),
            word if word.is("NOCREATE") => may_create = false,
            word => option(word, &mut words)?,
        }
    }
}

/// As in RedisBloom, a key of another type holds no item.
pub(super) fn exists<const DELETES: bool>(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let filter = read::<Filter<DELETES>>(db, args[1]).unwrap_or(None);
    for item in &args[2..] {
        reply.boolean(filter.is_some_and(|filter| filter.items.contains(filter.seed.digest(item))));
    }
    Ok(())
}

pub(super) fn mexists<const DELETES: bool>(ctx: &mut Context, args: Args) -> Outcome {
    ctx.reply.array(args.len() - 2);
    exists::<DELETES>(ctx, args)
}
