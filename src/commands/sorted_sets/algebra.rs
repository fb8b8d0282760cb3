//! Unions, intersections and differences of sorted sets. A plain set takes part with scores of 1.

use foldhash::{HashMap, HashSet};

use super::{Listing, limits, store_result};
use crate::commands::options::zero_as_unlimited;
use crate::commands::prelude::*;
use crate::store::types::set::Set;
use crate::store::types::sorted_set::{Order, SortedSet};
use crate::store::{Db, Draft, View, WrongType};
use Operation::{Difference, Intersection, Union};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("zunion", -3, |ctx, args| list(ctx, args, Union)).read().counted_keys(1, Access::READ)
        .doc("6.2.0", "Lists the members that any of the sorted sets has, combining their scores."),
    Command::new("zinter", -3, |ctx, args| list(ctx, args, Intersection)).read().counted_keys(1, Access::READ)
        .doc("6.2.0", "Lists the members that all the sorted sets have, combining their scores."),
    Command::new("zdiff", -3, |ctx, args| list(ctx, args, Difference)).read().counted_keys(1, Access::READ)
        .doc("6.2.0", "Lists the members that only the first sorted set has."),
    Command::new("zunionstore", -4, |ctx, args| store(ctx, args, Union))
        .grow().key(1, Access::OVERWRITE).counted_keys(2, Access::READ)
        .doc("2.0.0", "Writes what ZUNION would list to a key."),
    Command::new("zinterstore", -4, |ctx, args| store(ctx, args, Intersection))
        .grow().key(1, Access::OVERWRITE).counted_keys(2, Access::READ)
        .doc("2.0.0", "Writes what ZINTER would list to a key."),
    Command::new("zdiffstore", -4, |ctx, args| store(ctx, args, Difference))
        .grow().key(1, Access::OVERWRITE).counted_keys(2, Access::READ)
        .doc("6.2.0", "Writes what ZDIFF would list to a key."),
    Command::new("zintercard", -3, zintercard).read().counted_keys(1, Access::READ)
        .doc("7.0.0", "Counts the members that all the sorted sets have, up to a limit."),
];

/// How many members a traversal visits before it may stop.
const BATCH: usize = 256;
/// Copying a member costs about as much as this many lookups.
const LOOKUPS_PER_COPY: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Sorted(View<'a, SortedSet>),
    Plain(View<'a, Set>),
}

impl<'a> Source<'a> {
    fn at(db: &'a Db, key: &[u8]) -> Result<Self, WrongType> {
        let Some(item) = db.peek(key) else { return Ok(Self::Sorted(View::default())) };
        item.value.view().map(Self::Sorted).or_else(|_| item.value.view().map(Self::Plain))
    }

    fn len(self) -> usize {
        match self {
            Self::Sorted(set) => set.len(),
            Self::Plain(set) => set.len(),
        }
    }

    fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Sorted(set) => set.score(member),
            Self::Plain(set) => set.contains(member.into()).then_some(1.0),
        }
    }

    /// Visits some members and returns the next cursor. Starts and ends at 0.
    fn visit_batch(self, cursor: u64, mut visit: impl FnMut(&[u8], f64)) -> u64 {
        match self {
            Self::Plain(set) => set.scan(cursor, BATCH, |member, _| visit(&member.bytes(), 1.0)),
            Self::Sorted(set) => {
                let end = set.len().min(cursor as usize + BATCH);
                set.visit(cursor as usize..end, Order::Ascending, visit);
                if end == set.len() { 0 } else { end as u64 }
            }
        }
    }

    /// Visits every member, unless `visit` returns false, after which it soon stops.
    fn visit_while(self, mut visit: impl FnMut(&[u8], f64) -> bool) {
        let (mut cursor, mut goes_on) = (0, true);
        while goes_on {
            cursor = self.visit_batch(cursor, |member, score| goes_on &= visit(member, score));
            goes_on &= cursor != 0;
        }
    }

    fn for_each(self, mut visit: impl FnMut(&[u8], f64)) {
        self.visit_while(|member, score| {
            visit(member, score);
            true
        });
    }
}

/// Takes the counted keys off the front of the words, and checks their types.
fn read_keys<'a>(ctx: &mut Context, words: &mut Cursor<'a>) -> Result<Args<'a>, CommandError> {
    let Ok(count @ 1..) = usize::try_from(words.value()?.to_i64()?) else {
        let name = ctx.command.name;
        return Err(CommandError::err(format_args!(
            "at least 1 input key is needed for '{name}' command"
        )));
    };
    let (keys, db) = (words.values(count)?, ctx.db());
    for key in keys {
        db.read(key);
        Source::at(db, key)?;
    }
    Ok(keys)
}

fn sources<'a>(db: &'a Db, keys: Args) -> Result<Vec<Source<'a>>, WrongType> {
    keys.iter().map(|key| Source::at(db, key)).collect()
}

/// Combines a member's score so far with one more.
type Aggregate = fn(f64, f64) -> f64;

const SUM: Aggregate = |total, score| nan_as_zero(total + score);
const MIN: Aggregate = |least, score| if score < least { score } else { least };
const MAX: Aggregate = |most, score| if score > most { score } else { most };

/// Infinities make NaN when they cancel, or when a weight is zero.
fn nan_as_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

type Entries = Vec<(f64, Box<[u8]>)>;

/// Reads the arguments from the count of keys on. Returns the result in order, and whether its
/// scores were asked for.
fn compute(
    ctx: &mut Context,
    args: Args,
    operation: Operation,
    stores: bool,
) -> Result<(Entries, bool), CommandError> {
    let mut words = Cursor::new(args);
    let keys = read_keys(ctx, &mut words)?;
    let (mut weights, mut aggregate, mut with_scores) = (vec![1.0; keys.len()], SUM, false);
    while !words.is_empty() {
        if operation != Difference && words.eat("WEIGHTS") {
            for (weight, arg) in weights.iter_mut().zip(words.values(keys.len())?) {
                *weight =
                    arg.to_f64().map_err(|_| CommandError::err("weight value is not a float"))?;
            }
        } else if operation != Difference && words.eat("AGGREGATE") {
            let chosen = words.eat_one_of(&[("SUM", SUM), ("MIN", MIN), ("MAX", MAX)]);
            aggregate = chosen.ok_or(CommandError::SYNTAX)?;
        } else if !stores && words.eat("WITHSCORES") {
            with_scores = true;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    let sources = sources(ctx.db(), keys)?;
    // Redis goes from the smallest set up, which decides how a sum is rounded.
    let mut weighted: Vec<_> = sources.iter().copied().zip(weights).collect();
    weighted.sort_by_cached_key(|(source, _)| source.len());
    let mut entries = match operation {
        Union => union(&weighted, aggregate),
        Intersection => intersection(&weighted, aggregate),
        Difference => difference(sources[0], &sources[1..]),
    };
    entries.sort_unstable_by(|a, b| a.partial_cmp(b).expect("no score is NaN"));
    Ok((entries, with_scores))
}

fn union(sources: &[(Source, f64)], aggregate: Aggregate) -> Entries {
    let mut totals = HashMap::<Box<[u8]>, f64>::default();
    for &(source, weight) in sources {
        source.for_each(|member, score| {
            let score = nan_as_zero(score * weight);
            match totals.get_mut(member) {
                Some(total) => *total = aggregate(*total, score),
                None => _ = totals.insert(member.into(), score),
            }
        });
    }
    totals.into_iter().map(|(member, total)| (total, member)).collect()
}

fn intersection(sources: &[(Source, f64)], aggregate: Aggregate) -> Entries {
    let ((smallest, weight), mut entries) = (sources[0], Entries::new());
    smallest.for_each(|member, score| {
        let first = nan_as_zero(score * weight);
        let total = sources[1..].iter().try_fold(first, |total, (source, weight)| {
            Some(aggregate(total, source.score(member)? * weight))
        });
        entries.extend(total.map(|total| (total, member.into())));
    });
    entries
}

/// Small sets are gathered into one, so that the work is linear in the sizes of all.
fn difference(first: Source, others: &[Source]) -> Entries {
    let (small, large): (Vec<Source>, Vec<Source>) =
        others.iter().partition(|other| other.len() < first.len() / LOOKUPS_PER_COPY);
    let (mut excluded, mut entries) = (HashSet::<Box<[u8]>>::default(), Entries::new());
    for source in small {
        source.for_each(|member, _| _ = excluded.insert(member.into()));
    }
    first.for_each(|member, score| {
        if !excluded.contains(member) && large.iter().all(|other| other.score(member).is_none()) {
            entries.push((score, member.into()));
        }
    });
    entries
}

fn list(ctx: &mut Context, args: Args, operation: Operation) -> Outcome {
    let (entries, with_scores) = compute(ctx, &args[1..], operation, false)?;
    let listing = Listing::new(ctx.reply, with_scores);
    listing.start(ctx.reply, entries.len());
    entries.into_iter().for_each(|(score, member)| listing.write(ctx.reply, &member, score));
    Ok(())
}

fn store(ctx: &mut Context, args: Args, operation: Operation) -> Outcome {
    let (entries, _) = compute(ctx, &args[2..], operation, true)?;
    let (mut result, limits) = (Draft::<SortedSet>::default(), limits(ctx.settings()));
    for (score, member) in entries.into_iter().rev() {
        result.insert(&member, score, limits);
    }
    store_result(ctx, args[1], result, ctx.command.name)
}

fn zintercard(ctx: &mut Context, args: Args) -> Outcome {
    let (mut words, mut limit) = (Cursor::new(&args[1..]), usize::MAX);
    let keys = read_keys(ctx, &mut words)?;
    while words.eat("LIMIT") {
        let given = words.value()?.to_count();
        let given = given.map_err(|_| CommandError::err("LIMIT can't be negative"))?;
        limit = zero_as_unlimited(given);
    }
    words.finish()?;
    let (mut sources, mut count) = (sources(ctx.db(), keys)?, 0);
    sources.sort_by_cached_key(|source| source.len());
    sources[0].visit_while(|member, _| {
        let is_shared = || sources[1..].iter().all(|other| other.score(member).is_some());
        count += usize::from(count < limit && is_shared());
        count < limit
    });
    ctx.reply.integer(count);
    Ok(())
}
