//! SORT and SORT_RO.

use std::cmp::Ordering;
use std::ops::Range;

use super::acl;
use super::framework::{ClientFlags, Session, Shared, Tally};
use super::prelude::*;
use crate::store::types::element::{self, Elements};
use crate::store::types::hash::Hash;
use crate::store::types::list::{End, List};
use crate::store::types::set::Set;
use crate::store::types::sorted_set::{Order, SortedSet};
use crate::store::{Draft, Event, Kind, ShardSet, Text, Value, WrongType};

const CATEGORIES: Category =
    Category::SET.union(Category::SORTEDSET).union(Category::LIST).union(Category::DANGEROUS);

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("sort", -2, sort).grow().category(CATEGORIES).outside_group_category()
        .key(1, Access::READ).find_keys(find_destination).shards(shards_of_patterns)
        .doc("1.0.0", "Orders a list, set or sorted set by its elements or by other keys."),
    Command::new("sort_ro", -2, sort).read().category(CATEGORIES).outside_group_category()
        .key(1, Access::READ).shards(shards_of_patterns)
        .doc("7.0.0", "SORT without STORE, which a replica can run."),
];

/// The argument of BY or GET.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    Element,
    /// Has no `*`, and so leads nowhere.
    Constant,
    Lookup {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else { return Self::Constant };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(at) => Self::Lookup { prefix, suffix: &rest[..at], field: Some(&rest[at + 2..]) },
            None => Self::Lookup { prefix, suffix: rest, field: None },
        }
    }

    /// The string that the pattern leads to from `element`. `key` is scratch space.
    fn follow<'t>(self, db: &'t mut Db, element: Text<'t>, key: &mut Vec<u8>) -> Option<Text<'t>> {
        let Self::Lookup { prefix, suffix, field } = self else {
            return matches!(self, Self::Element).then_some(element);
        };
        key.clear();
        [prefix, &element.bytes(), suffix].iter().for_each(|part| key.extend_from_slice(part));
        let value = db.read(key)?.value;
        match field {
            Some(field) => value.view::<Hash>().ok()?.get(Text::Bytes(field)),
            None => value.text().ok(),
        }
    }
}

struct Options<'a> {
    by: Pattern<'a>,
    gets: Vec<Pattern<'a>>,
    descending: bool,
    alpha: bool,
    /// Whether a weight may be empty or padded, as a Redis primary allows.
    is_lenient: bool,
    offset: usize,
    count: usize,
    /// The position of STORE's key among the arguments.
    destination_at: Option<usize>,
}

impl<'a> Options<'a> {
    fn parse(args: Args<'a>) -> Result<Self, CommandError> {
        let mut parsed = Self {
            by: Pattern::Element,
            is_lenient: false,
            gets: Vec::new(),
            descending: false,
            alpha: false,
            offset: 0,
            count: usize::MAX,
            destination_at: None,
        };
        let mut options = Cursor::new(args.get(2..).unwrap_or_default());
        while !options.is_empty() {
            if let Some(descending) = options.eat_one_of(&[("ASC", false), ("DESC", true)]) {
                parsed.descending = descending;
            } else if options.eat("ALPHA") {
                parsed.alpha = true;
            } else if options.eat("LIMIT") {
                let limit = options.values(2)?;
                parsed.offset = limit[0].to_i64()?.try_into().unwrap_or(0);
                parsed.count = limit[1].to_i64()?.try_into().unwrap_or(usize::MAX);
            } else if options.eat("BY") {
                let by = Pattern::parse(options.value()?);
                // Once told not to sort, no later BY changes that.
                parsed.by = if let Pattern::Constant = parsed.by { parsed.by } else { by };
            } else if options.eat("GET") {
                let text = options.value()?;
                parsed.gets.push(if text == b"#" {
                    Pattern::Element
                } else {
                    Pattern::parse(text)
                });
            } else if args[0].is("SORT") && options.eat("STORE") {
                parsed.destination_at = Some(args.len() - options.rest().len());
                options.value()?;
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        if parsed.gets.is_empty() {
            parsed.gets.push(Pattern::Element);
        }
        Ok(parsed)
    }

    /// The name of an option that reads other keys, if there is one.
    fn looking_up(&self) -> Option<&'static str> {
        let mut patterns =
            [("BY", &self.by)].into_iter().chain(self.gets.iter().map(|get| ("GET", get)));
        patterns
            .find(|(_, pattern)| matches!(pattern, Pattern::Lookup { .. }))
            .map(|(name, _)| name)
    }

    /// The ranks that LIMIT keeps of `len` elements.
    fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }
}

fn find_destination(args: Args, visit: &mut dyn FnMut(usize, Access)) {
    if let Ok(Options { destination_at: Some(position), .. }) = Options::parse(args) {
        visit(position, Access::OVERWRITE);
    }
}

/// A pattern may lead to any key.
fn shards_of_patterns(_: &Shared, _: &Session, args: Args) -> ShardSet {
    let looks_up = Options::parse(args).is_ok_and(|options| options.looking_up().is_some());
    if looks_up { ShardSet::ALL } else { ShardSet::NONE }
}

fn sort(ctx: &mut Context, args: Args) -> Outcome {
    let mut options = Options::parse(args)?;
    options.is_lenient = ctx.session.client.flags().contains(ClientFlags::PRIMARY);
    if let Some(option) = options.looking_up().filter(|_| !acl::may_read_any_key(ctx, args)) {
        return Err(CommandError::err(format_args!(
            "{option} option of SORT denied due to insufficient ACL permissions."
        )));
    }
    let must_be_repeatable = options.destination_at.is_some() || ctx.session.is_in_script;
    let mut tally = Tally::new(ctx.server, ctx.session);
    let (db, reply) = (ctx.txn.db(ctx.session.db), &mut *ctx.reply);
    let source = db.read(args[1]).map(|item| item.value);
    let is_set = source.is_some_and(|value| value.kind() == Kind::Set);
    if is_set && must_be_repeatable && matches!(options.by, Pattern::Constant) {
        (options.by, options.alpha) = (Pattern::Element, true);
    }
    // A copy, since following a pattern may expire a key.
    let copied =
        source.map(|value| copy_elements(value, &options)).transpose()?.unwrap_or_default();
    let mut elements: Vec<_> = Elements(&copied).collect();
    if !matches!(options.by, Pattern::Constant) {
        elements = sorted(db, &elements, &options, is_set, &mut tally)?;
    } else if options.descending && !is_set {
        elements.reverse();
    }

    let (len, mut key) = (elements.len() * options.gets.len(), Vec::new());
    let cells =
        elements.iter().flat_map(|&element| options.gets.iter().map(move |get| (get, element)));
    if let Some(position) = options.destination_at {
        let mut list = Draft::<List>::default();
        for (get, element) in cells {
            let text = get.follow(db, element, &mut key).unwrap_or(Text::Bytes(b""));
            tally.add(1 + text.bytes().len())?;
            list.push(End::Tail, text.as_integer().map_or(text, Text::Integer));
        }
        db.put(args[position], list, None, Event::of(Kind::List, "sortstore"));
        reply.integer(len);
    } else {
        reply.array(len);
        for (get, element) in cells {
            reply.bulk_or_null(get.follow(db, element, &mut key).map(Text::bytes).as_deref());
            if reply.is_cut() {
                break;
            }
        }
    }
    Ok(())
}

/// Packs a collection's elements in its own order: only LIMIT's, if they are not to be sorted.
fn copy_elements(value: Value, options: &Options) -> Result<Vec<u8>, WrongType> {
    let ranks = |len: usize, reversed: bool| match (options.by, options.window(len)) {
        (Pattern::Constant, window) if reversed => len - window.end..len - window.start,
        (Pattern::Constant, window) => window,
        _ => 0..len,
    };
    let mut packed = Vec::new();
    let mut push = |text: Text| element::push(&mut packed, text);
    if let Ok(list) = value.view::<List>() {
        let ranks = ranks(list.len(), options.descending);
        list.iter_from(ranks.start).take(ranks.len()).for_each(push);
    } else if let Ok(set) = value.view::<SortedSet>() {
        let ranks = ranks(set.len(), options.descending);
        set.visit(ranks, Order::Ascending, |member, _| push(Text::Bytes(member)));
    } else {
        let set = value.view::<Set>()?;
        let (ranks, mut rank) = (ranks(set.len(), false), 0);
        set.for_each(|member, _| {
            ranks.contains(&rank).then(|| push(member));
            rank += 1;
        });
    }
    Ok(packed)
}

/// The elements in LIMIT's window, in order. Ties in a set are settled by the members, since its
/// own order differs from one server to the next.
fn sorted<'e>(
    db: &mut Db,
    elements: &[Text<'e>],
    options: &Options,
    is_set: bool,
    tally: &mut Tally,
) -> Result<Vec<Text<'e>>, CommandError> {
    let (mut key, mut numbers, mut words) = (Vec::new(), Vec::new(), Vec::new());
    for &element in elements {
        let weight = options.by.follow(db, element, &mut key);
        if !options.alpha {
            numbers.push(weight.map_or(Ok(0.0), |weight| score(weight, options.is_lenient))?);
        } else if let Pattern::Lookup { .. } = options.by {
            tally.add(weight.map_or(0, |text| text.bytes().len()))?;
            words.push(weight.map(|text| Box::<[u8]>::from(&*text.bytes())));
        }
    }
    let compare = |&a: &usize, &b: &usize| {
        let by_element = || elements[a].bytes().cmp(&elements[b].bytes());
        let ordering = match words.get(a).cmp(&words.get(b)) {
            _ if !options.alpha => numbers[a].total_cmp(&numbers[b]).then_with(by_element),
            Ordering::Equal if is_set || words.is_empty() => by_element(),
            by_word => by_word,
        };
        if options.descending { ordering.reverse() } else { ordering }.then(a.cmp(&b))
    };
    let window = options.window(elements.len());
    let mut order: Vec<_> = (0..elements.len()).collect();
    if window.end < order.len() {
        order.select_nth_unstable_by(window.end, compare);
    }
    order[..window.end].sort_unstable_by(compare);
    Ok(order[window].iter().map(|&index| elements[index]).collect())
}

fn score(weight: Text, is_lenient: bool) -> Result<f64, CommandError> {
    let score = match weight {
        Text::Integer(integer) => Some(integer as f64),
        _ if is_lenient && weight.bytes().is_empty() => Some(0.0),
        _ if is_lenient => weight.bytes().trim_ascii_start().to_f64().ok(),
        _ => weight.bytes().to_f64().ok(),
    };
    // Adding zero makes the two zeros one.
    (score.map(|score| score + 0.0))
        .ok_or(CommandError::fixed("ERR One or more scores can't be converted into double"))
}
