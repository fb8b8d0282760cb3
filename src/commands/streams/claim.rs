//! XCLAIM and XAUTOCLAIM: passing pending entries from one consumer to another.

use super::effects::{Member, Visit};
use super::{ids, replies};
use crate::commands::prelude::*;
use crate::store::types::stream::{Delivery, Stream, StreamId};

const DEFAULT_AUTOCLAIM_COUNT: i64 = 100;
const MAX_AUTOCLAIM_COUNT: i64 = i64::MAX / 16;
/// XAUTOCLAIM looks at this many pending entries for each that it may claim.
const ATTEMPTS_PER_CLAIM: usize = 10;

/// The terms on which entries are claimed.
#[derive(Default)]
struct Terms {
    min_idle_ms: u64,
    /// The delivery time and count to record, in place of the usual.
    at_ms: Option<u64>,
    count: Option<u64>,
    /// Claims entries that are not pending, too.
    forces: bool,
    gives_only_ids: bool,
}

#[derive(PartialEq)]
enum Attempt {
    Claimed,
    Deleted,
    Passed,
}

impl Terms {
    fn new(min_idle: &[u8], command: &str) -> Result<Self, CommandError> {
        let min_idle_ms = integer(min_idle, "min-idle-time", command)?.try_into().unwrap_or(0);
        Ok(Self { min_idle_ms, ..Self::default() })
    }

    /// Claims an entry and adds it to the reply, if the terms allow.
    fn attempt(&self, visit: &mut Visit, id: StreamId) -> Attempt {
        let pending = visit.group.pending(id).map(|pending| pending.delivery);
        let (entry, count) = match (visit.log.get(id), pending) {
            (None, Some(delivery)) => {
                visit.drop_deleted(id, delivery);
                return Attempt::Deleted;
            }
            (Some(entry), Some(delivery)) if delivery.idle_ms(visit.now_ms) >= self.min_idle_ms => {
                (entry, delivery.count)
            }
            (Some(entry), None) if self.forces => (entry, 1),
            _ => return Attempt::Passed,
        };
        let count = self.count.unwrap_or(count.saturating_add((!self.gives_only_ids).into()));
        visit.claim(id, Delivery { at_ms: self.at_ms.unwrap_or(visit.now_ms), count });
        match self.gives_only_ids {
            true => replies::id(visit.reply, id),
            false => replies::entry(visit.reply, entry),
        }
        Attempt::Claimed
    }
}

fn integer(arg: &[u8], what: &str, command: &str) -> Result<i64, CommandError> {
    arg.to_i64()
        .map_err(|_| CommandError::err(format_args!("Invalid {what} argument for {command}")))
}

fn member<'a>(args: Args<'a>) -> Member<'a> {
    Member { key: args[1], group: args[2], name: args[3] }
}

pub(super) fn xclaim(ctx: &mut Context, args: Args) -> Outcome {
    let stream = ctx.db().read_as::<Stream>(args[1])?.unwrap_or_default();
    stream.group(args[2]).ok_or_else(|| replies::no_key_or_group(args[1], args[2]))?;
    let mut terms = Terms::new(args[4], "XCLAIM")?;
    let ids: Vec<_> = args[5..].iter().map_while(|arg| ids::exact(arg).ok()).collect();

    let (now_ms, mut last_id) = (ctx.now_ms(), StreamId::ZERO);
    // The client's clock may differ from ours, so a time that cannot be means now.
    let past = |at_ms: i64| u64::try_from(at_ms).ok().filter(|&at_ms| at_ms <= now_ms);
    let mut options = Cursor::new(&args[5 + ids.len()..]);
    while let Ok(option) = options.value() {
        let unknown = || {
            CommandError::err(format_args!(
                "Unrecognized XCLAIM option '{}'",
                replies::shown(option)
            ))
        };
        let mut value = || options.value().map_err(|_| unknown());
        if option.is("FORCE") {
            terms.forces = true;
        } else if option.is("JUSTID") {
            terms.gives_only_ids = true;
        } else if option.is("IDLE") {
            let idle_ms = integer(value()?, "IDLE option", "XCLAIM")?;
            terms.at_ms = past((now_ms as i64).saturating_sub(idle_ms));
        } else if option.is("TIME") {
            terms.at_ms = past(integer(value()?, "TIME option", "XCLAIM")?);
        } else if option.is("RETRYCOUNT") {
            terms.count = integer(value()?, "RETRYCOUNT option", "XCLAIM")?.try_into().ok();
        } else if option.is("LASTID") {
            last_id = ids::exact(value()?)?;
        } else {
            return Err(unknown());
        }
    }

    member(args).visit(ctx, |visit| {
        visit.group.last_id = visit.group.last_id.max(last_id);
        let start = visit.reply.mark();
        let claimed =
            ids.iter().filter(|&&id| terms.attempt(visit, id) == Attempt::Claimed).count();
        visit.reply.insert_at(start, |reply| reply.array(claimed));
    })
}

pub(super) fn xautoclaim(ctx: &mut Context, args: Args) -> Outcome {
    const BAD_COUNT: CommandError = CommandError::fixed("ERR COUNT must be > 0");
    let (mut terms, from) = (Terms::new(args[4], "XAUTOCLAIM")?, ids::range_start(args[5])?);
    let (mut options, mut count) = (Cursor::new(&args[6..]), DEFAULT_AUTOCLAIM_COUNT);
    while !options.is_empty() {
        if options.eat("COUNT") {
            count = options.value()?.to_i64_in(1..=MAX_AUTOCLAIM_COUNT).or(Err(BAD_COUNT))?;
        } else if options.eat("JUSTID") {
            terms.gives_only_ids = true;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    member(args).visit(ctx, |visit| sweep(visit, &terms, from, count as usize))
}

/// Replies with where to go on, the entries claimed, and the ids of those that were deleted.
fn sweep(visit: &mut Visit, terms: &Terms, from: StreamId, count: usize) {
    let pending_from = |visit: &Visit, id| visit.group.pending_from(id).next().map(|(id, _)| id);
    let (start, mut claimed, mut deleted) = (visit.reply.mark(), 0, Vec::new());
    let mut next = pending_from(visit, from);
    for _ in 0..count * ATTEMPTS_PER_CLAIM {
        let Some(id) = next.filter(|_| claimed + deleted.len() < count) else { break };
        match terms.attempt(visit, id) {
            Attempt::Claimed => claimed += 1,
            Attempt::Deleted => deleted.push(id),
            Attempt::Passed => {}
        }
        next = id.next().and_then(|id| pending_from(visit, id));
    }
    visit.reply.insert_at(start, |reply| {
        reply.array(3);
        replies::id(reply, next.unwrap_or_default());
        reply.array(claimed);
    });
    replies::array_of(visit.reply, deleted.into_iter(), replies::id);
}
