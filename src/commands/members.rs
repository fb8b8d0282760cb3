//! Handlers that serve hashes and sets alike. A set's members have no values.

use super::prelude::*;
use super::sampling::{ReplyBudget, Sample};
use super::scan::{ScanOf, ScanOptions, parse_cursor};
use crate::store::types::members::{Limits, Members, Packing};
use crate::store::{Kind, Text, View, WrongType};

/// The hash or set at a key, which is empty if the key is missing.
#[inline]
pub(super) fn read<'d, P: Packing>(
    db: &'d mut Db,
    key: &[u8],
) -> Result<View<'d, Members<P>>, WrongType> {
    Ok(db.read_as(key)?.unwrap_or_default())
}

pub(super) fn len<P: Packing>(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(read::<P>(db, args[1])?.len());
    Ok(())
}

pub(super) fn contains<P: Packing>(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(read::<P>(db, args[1])?.contains(Text::Bytes(args[2])));
    Ok(())
}

pub(super) fn remove<P: Packing>(
    ctx: &mut Context,
    args: Args,
    event: &'static str,
    limits: Limits,
) -> Outcome {
    let removed = ctx.db().edit::<Members<P>, _>(args[1], event, |draft| {
        args[2..].iter().filter(|member| draft.remove(Text::Bytes(member), limits)).count()
    })?;
    ctx.reply.integer(removed);
    Ok(())
}

pub(super) fn scan<P: Packing>(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let cursor = parse_cursor(args[2])?;
    let of = if P::KIND == Kind::Hash { ScanOf::Hash } else { ScanOf::Members };
    let view = db.read_as::<Members<P>>(args[1])?;
    // As in Redis, the options of a missing key go unread.
    let options = ScanOptions::parse(if view.is_some() { &args[3..] } else { &[] }, of)?;
    options.run(reply, cursor, |from, page| {
        let next = view?.scan(from, options.count, |member, value| {
            page.offer(&member.bytes(), |reply| {
                if of == ScanOf::Hash {
                    reply.bulk(&*value.bytes());
                }
                usize::from(of == ScanOf::Hash)
            });
        });
        (next != 0).then_some(next)
    });
    Ok(())
}

/// Replies with one random member, or null.
pub(super) fn random_one<P: Packing>(ctx: &mut Context, key: &[u8]) -> Outcome {
    let (db, reply) = ctx.split();
    match db.read_as::<Members<P>>(key)? {
        Some(view) => view.sample_distinct(1, |member, _| reply.bulk(&*member.bytes())),
        None => reply.null(),
    }
    Ok(())
}

/// Replies with an array of random members.
pub(super) fn random_many<P: Packing>(
    ctx: &mut Context,
    key: &[u8],
    sample: Sample,
    with_values: bool,
) -> Outcome {
    let (db, reply) = ctx.split();
    let view = read::<P>(db, key)?;
    let (picks, nested) = (sample.picks(view.len()), with_values && reply.is_resp3());
    reply.array(if with_values && !nested { 2 * picks } else { picks });
    let write = |reply: &mut Reply, member: Text, value: Text| {
        if nested {
            reply.array(2);
        }
        reply.bulk(&*member.bytes());
        if with_values {
            reply.bulk(&*value.bytes());
        }
    };
    if let Sample::Distinct(_) = sample {
        view.sample_distinct(picks, |member, value| write(reply, member, value));
        return Ok(());
    }
    let mut budget = ReplyBudget::new(reply, picks);
    view.sample_repeating(picks, |member, value| {
        write(reply, member, value);
        budget.check(reply)
    })
}
