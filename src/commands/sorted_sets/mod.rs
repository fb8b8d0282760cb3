//! Sorted sets: the commands on single members here, and those on ranges, ends and whole sets below.

pub(super) mod algebra;
pub(super) mod pops;
pub(super) mod ranges;

use smallvec::SmallVec;

use super::prelude::*;
use super::sampling::{ReplyBudget, Sample};
use super::scan::{self, ScanOf, ScanOptions};
use crate::config::Settings;
use crate::protocol::DoubleText;
use crate::store::types::sorted_set::{Limits, SortedSet};
use crate::store::{Draft, Event, Kind};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("zadd", -4, |ctx, args| add(ctx, args, false)).grow().fast().key(1, Access::CHANGE)
        .doc("1.2.0", "Adds members to a sorted set, or changes their scores."),
    Command::new("zincrby", 4, |ctx, args| add(ctx, args, true)).grow().fast().key(1, Access::EDIT)
        .doc("1.2.0", "Adds to a member's score, which starts at zero."),
    Command::new("zrem", -3, zrem).write().fast().key(1, Access::TRIM)
        .doc("1.2.0", "Removes the named members from a sorted set."),
    Command::new("zcard", 2, zcard).read().fast().key(1, Access::PEEK)
        .doc("1.2.0", "Counts the members of a sorted set."),
    Command::new("zscore", 3, write_scores).read().fast().key(1, Access::READ)
        .doc("1.2.0", "Gives a member's score."),
    Command::new("zmscore", -3, zmscore).read().fast().key(1, Access::READ)
        .doc("6.2.0", "Gives the scores of several members."),
    Command::new("zrank", -3, |ctx, args| rank(ctx, args, false)).read().fast().key(1, Access::READ)
        .doc("2.0.0", "Counts the members that come before a member."),
    Command::new("zrevrank", -3, |ctx, args| rank(ctx, args, true)).read().fast().key(1, Access::READ)
        .doc("2.0.0", "Counts the members that come after a member."),
    Command::new("zrandmember", -2, zrandmember).read().key(1, Access::READ)
        .doc("6.2.0", "Picks members of a sorted set at random."),
    Command::new("zscan", -3, zscan).read().key(1, Access::READ)
        .doc("2.8.0", "Goes through a sorted set a few members at a time."),
];

pub(crate) fn limits(settings: &Settings) -> Limits {
    Limits {
        max_entries: settings.zset_max_listpack_entries,
        max_member_bytes: settings.zset_max_listpack_value,
    }
}

/// How a reply lists members.
#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Members,
    /// Each followed by its score.
    Flat,
    /// Each in an array with its score.
    Pairs,
}

impl Listing {
    fn new(reply: &Reply, with_scores: bool) -> Self {
        match (with_scores, reply.is_resp3()) {
            (false, _) => Self::Members,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    fn start(self, reply: &mut Reply, members: usize) {
        reply.array(if self == Self::Flat { 2 * members } else { members });
    }

    #[inline]
    fn write(self, reply: &mut Reply, member: &[u8], score: f64) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.bulk(member);
        if self != Self::Members {
            reply.double(score);
        }
    }
}

/// Puts a command's result at `key` in place of any value, and replies with its size.
pub(super) fn store_result(
    ctx: &mut Context,
    key: &[u8],
    result: Draft<SortedSet>,
    event: &'static str,
) -> Outcome {
    ctx.reply.integer(result.view().len());
    ctx.db().put(key, result, None, Event::of(Kind::SortedSet, event));
    Ok(())
}

bitflags::bitflags! {
    /// The options of ZADD.
    #[derive(Clone, Copy)]
    pub(super) struct AddOptions: u8 {
        const NX = 1;
        const XX = 1 << 1;
        const GT = 1 << 2;
        const LT = 1 << 3;
        const CH = 1 << 4;
        const INCR = 1 << 5;
    }
}

impl AddOptions {
    /// Takes options off the front of the words for as long as they are among `self`.
    #[inline]
    pub(super) fn read(self, words: &mut Cursor) -> Self {
        let mut options = Self::empty();
        // A score is never taken for an option, so most calls need not look at the names.
        while words.rest().first().is_some_and(|word| word.first() >= Some(&b'A'))
            && let Some((_, option)) = self.iter_names().find(|(name, _)| words.eat(name))
        {
            options |= option;
        }
        options
    }

    /// The score that a member is to have, or `None` if it is to be left alone.
    #[inline]
    fn apply(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.contains(Self::XX)).then_some(given) };
        let score = if self.contains(Self::INCR) { old + given } else { given };
        let refused = self.contains(Self::NX)
            || self.contains(Self::GT) && score <= old
            || self.contains(Self::LT) && score >= old;
        (!refused).then_some(score)
    }
}

fn add(ctx: &mut Context, args: Args, increments: bool) -> Outcome {
    let mut words = Cursor::new(&args[2..]);
    let mut options = AddOptions::all().read(&mut words);
    options.set(AddOptions::INCR, increments || options.contains(AddOptions::INCR));
    let (pairs @ [_, ..], []) = words.rest().as_chunks() else { return Err(CommandError::SYNTAX) };
    if options.contains(AddOptions::NX | AddOptions::XX) {
        return Err(CommandError::err("XX and NX options at the same time are not compatible"));
    }
    if (options & (AddOptions::NX | AddOptions::GT | AddOptions::LT)).bits().count_ones() > 1 {
        return Err(CommandError::err(
            "GT, LT, and/or NX options at the same time are not compatible",
        ));
    }
    if options.contains(AddOptions::INCR) && pairs.len() > 1 {
        return Err(CommandError::err("INCR option supports a single increment-element pair"));
    }
    let mut entries = SmallVec::<[_; 4]>::with_capacity(pairs.len());
    for &[score, member] in pairs {
        entries.push((member, score.to_f64()?));
    }
    add_entries(ctx, args[1], options, &entries)
}

/// Does what ZADD does, and replies as it does.
pub(super) fn add_entries(
    ctx: &mut Context,
    key: &[u8],
    options: AddOptions,
    entries: &[(&[u8], f64)],
) -> Outcome {
    let (limits, increments) = (limits(ctx.settings()), options.contains(AddOptions::INCR));
    let (mut counted, mut last_score) = (0, None);
    ctx.db().edit(
        key,
        if increments { "zincr" } else { "zadd" },
        |set: &mut Draft<SortedSet>| {
            for &(member, given) in entries {
                set.update(member, limits, |old| {
                    last_score = options.apply(old, given);
                    let counts = old.is_none() || options.contains(AddOptions::CH);
                    counted += usize::from(counts && last_score.is_some() && last_score != old);
                    last_score.filter(|score| !score.is_nan())
                });
            }
        },
    )?;
    match last_score {
        _ if !increments => ctx.reply.integer(counted),
        Some(score) if score.is_nan() => {
            return Err(CommandError::err("resulting score is not a number (NaN)"));
        }
        score => write_score(ctx.reply, score),
    }
    Ok(())
}

fn write_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

fn zrem(ctx: &mut Context, args: Args) -> Outcome {
    let limits = limits(ctx.settings());
    let removed = ctx.db().edit(args[1], "zrem", |set: &mut Draft<SortedSet>| {
        args[2..].iter().filter(|member| set.remove(member, limits)).count()
    })?;
    ctx.reply.integer(removed);
    Ok(())
}

fn zcard(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(db.read_as::<SortedSet>(args[1])?.unwrap_or_default().len());
    Ok(())
}

fn write_scores(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    args[2..].iter().for_each(|member| write_score(reply, set.score(member)));
    Ok(())
}

fn zmscore(ctx: &mut Context, args: Args) -> Outcome {
    ctx.reply.array(args.len() - 2);
    write_scores(ctx, args)
}

fn rank(ctx: &mut Context, args: Args, from_the_top: bool) -> Outcome {
    let with_score = match args[3..] {
        [] => false,
        [option] if option.is("WITHSCORE") => true,
        [_] => return Err(CommandError::SYNTAX),
        _ => return Err(ctx.arity_error()),
    };
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    let counted = |rank| if from_the_top { set.len() - 1 - rank } else { rank };
    match (set.rank_and_score(args[2]), with_score) {
        (None, false) => reply.null(),
        (None, true) => reply.null_array(),
        (Some((rank, _)), false) => reply.integer(counted(rank)),
        (Some((rank, score)), true) => {
            reply.array(2);
            reply.integer(counted(rank));
            reply.double(score);
        }
    }
    Ok(())
}

fn zrandmember(ctx: &mut Context, args: Args) -> Outcome {
    let options =
        (args.len() > 2).then(|| Sample::parse_with(&args[2..], "WITHSCORES")).transpose()?;
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?;
    let Some((sample, with_scores)) = options else {
        match set {
            Some(set) => set.sample(|member, _| reply.bulk(member)),
            None => reply.null(),
        }
        return Ok(());
    };
    let (set, listing) = (set.unwrap_or_default(), Listing::new(reply, with_scores));
    let picks = sample.picks(set.len());
    listing.start(reply, picks);
    if let Sample::Distinct(_) = sample {
        set.sample_distinct(picks, |member, score| listing.write(reply, member, score));
        return Ok(());
    }
    let mut budget = ReplyBudget::new(reply, picks);
    (0..picks).try_for_each(|_| {
        set.sample(|member, score| listing.write(reply, member, score));
        budget.check(reply)
    })
}

fn zscan(ctx: &mut Context, args: Args) -> Outcome {
    let cursor = scan::parse_cursor(args[2])?;
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?;
    // As in Redis, the options of a missing key go unread.
    let options = ScanOptions::parse(set.map_or(&[], |_| &args[3..]), ScanOf::SortedSet)?;
    options.run(reply, cursor, |from, page| {
        let next = set?.scan(from, options.count, |member, score| {
            page.offer(member, |reply| {
                reply.bulk(DoubleText::new(score).as_bytes());
                1
            });
        });
        (next != 0).then_some(next)
    });
    Ok(())
}
