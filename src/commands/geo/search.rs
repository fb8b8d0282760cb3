//! GEOSEARCH and the older GEORADIUS commands, which differ only in how they are spelled.

use super::{parse_point, parse_unit, write_distance, write_point};
use crate::commands::prelude::*;
use crate::commands::sorted_sets::{limits, store_result};
use crate::store::types::geo::{Point, Region, Shape};
use crate::store::types::sorted_set::{Order, SortedSet};
use crate::store::{Draft, View};
use Syntax::{AroundMember, AroundPoint, Options};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("geosearch", -7, |ctx, args| search(ctx, args, Options, false)).read().key(1, Access::READ)
        .doc("6.2.0", "Lists the places inside a circle or a box."),
    Command::new("geosearchstore", -8, |ctx, args| search(ctx, args, Options, true))
        .grow().key(1, Access::OVERWRITE).key(2, Access::READ)
        .doc("6.2.0", "Writes the places that GEOSEARCH would list to a key."),
    Command::new("georadius", -6, |ctx, args| search(ctx, args, AroundPoint, true))
        .grow().key(1, Access::READ).find_keys(find_destination)
        .doc("3.2.0", "Lists or stores the places within a distance of a point."),
    Command::new("georadius_ro", -6, |ctx, args| search(ctx, args, AroundPoint, false)).read().key(1, Access::READ)
        .doc("3.2.10", "As GEORADIUS, but cannot store."),
    Command::new("georadiusbymember", -5, |ctx, args| search(ctx, args, AroundMember, true))
        .grow().key(1, Access::READ).find_keys(find_destination)
        .doc("3.2.0", "Lists or stores the places within a distance of a named place."),
    Command::new("georadiusbymember_ro", -5, |ctx, args| search(ctx, args, AroundMember, false)).read().key(1, Access::READ)
        .doc("3.2.10", "As GEORADIUSBYMEMBER, but cannot store."),
];

/// How a command gives its region.
#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    AroundPoint,
    AroundMember,
    Options,
}

/// The key after the last STORE or STOREDIST.
fn find_destination(args: Args, found: &mut dyn FnMut(usize, Access)) {
    let (mut at, mut last) = (5, None);
    while at + 1 < args.len() {
        if args[at].is("STORE") || args[at].is("STOREDIST") {
            at += 1;
            last = Some(at);
        }
        at += 1;
    }
    last.into_iter().for_each(|at| found(at, Access::OVERWRITE));
}

#[derive(Default)]
struct Query<'a> {
    center: Option<Point>,
    /// The shape, and the meters in the unit that it was given in.
    shape: Option<(Shape, f64)>,
    order: Option<Order>,
    count: Option<usize>,
    /// Whether any `count` places will do, and not only the first in order.
    any: bool,
    with_distance: bool,
    with_hash: bool,
    with_point: bool,
    destination: Option<&'a [u8]>,
    stores_distance: bool,
}

/// In a key that is missing, no member is asked for: there is nothing to find around any point.
fn locate(set: Option<View<SortedSet>>, member: &[u8]) -> Result<Point, CommandError> {
    let Some(set) = set else { return Ok(Point::default()) };
    let missing = || CommandError::err(format_args!("member {} does not exist", member.shown()));
    set.score(member).map(Point::of_score).ok_or_else(missing)
}

fn parse_length(arg: &[u8], name: &str) -> Result<f64, CommandError> {
    arg.to_f64().map_err(|_| CommandError::err(format_args!("need numeric {name}")))
}

fn parse_circle(args: Args) -> Result<(Shape, f64), CommandError> {
    let radius = parse_length(args[0], "radius")?;
    if radius < 0.0 {
        return Err(CommandError::err("radius cannot be negative"));
    }
    let unit_meters = parse_unit(args[1])?;
    Ok((Shape::Circle { radius_meters: radius * unit_meters }, unit_meters))
}

fn parse_box(args: Args) -> Result<(Shape, f64), CommandError> {
    let (width, height) = (parse_length(args[0], "width")?, parse_length(args[1], "height")?);
    if width < 0.0 || height < 0.0 {
        return Err(CommandError::err("height or width cannot be negative"));
    }
    let unit_meters = parse_unit(args[2])?;
    let (width_meters, height_meters) = (width * unit_meters, height * unit_meters);
    Ok((Shape::Box { width_meters, height_meters }, unit_meters))
}

impl<'a> Query<'a> {
    fn parse(
        args: Args<'a>,
        syntax: Syntax,
        writes: bool,
        set: Option<View<SortedSet>>,
    ) -> Result<Self, CommandError> {
        let mut query = Self::default();
        let options = match syntax {
            AroundPoint => {
                query.center = Some(parse_point(args[2], args[3])?);
                query.shape = Some(parse_circle(&args[4..])?);
                &args[6..]
            }
            AroundMember => {
                query.center = Some(locate(set, args[2])?);
                query.shape = set.map(|_| parse_circle(&args[3..])).transpose()?;
                &args[5..]
            }
            Options => {
                query.destination = writes.then_some(args[1]);
                &args[2 + usize::from(writes)..]
            }
        };
        query.read_options(Cursor::new(options), syntax, writes, set)?;

        let name = args[0].shown();
        let problem = if query.destination.is_some() && query.details() > 0 {
            let what =
                if syntax == Options { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            format!("{what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
        } else if query.center.is_none() {
            format!("exactly one of FROMMEMBER or FROMLONLAT can be specified for {name}")
        } else if query.shape.is_none() && syntax == Options {
            format!("exactly one of BYRADIUS and BYBOX can be specified for {name}")
        } else if query.any && query.count.is_none() {
            "the ANY argument requires COUNT argument".into()
        } else {
            return Ok(query);
        };
        Err(CommandError::err(problem))
    }

    fn read_options(
        &mut self,
        mut words: Cursor<'a>,
        syntax: Syntax,
        writes: bool,
        set: Option<View<SortedSet>>,
    ) -> Outcome {
        const ORDERS: &[(&str, Order)] = &[("ASC", Order::Ascending), ("DESC", Order::Descending)];
        let (is_search, mut from_member, mut from_point) = (syntax == Options, false, false);
        while !words.is_empty() {
            let is_box = self.shape.map(|(shape, _)| matches!(shape, Shape::Box { .. }));
            if words.eat("WITHDIST") {
                self.with_distance = true;
            } else if words.eat("WITHHASH") {
                self.with_hash = true;
            } else if words.eat("WITHCOORD") {
                self.with_point = true;
            } else if words.eat("ANY") {
                self.any = true;
            } else if let Some(order) = words.eat_one_of(ORDERS) {
                self.order = Some(order);
            } else if words.eat("COUNT") {
                let count = words.value()?.to_i64()?.try_into().ok().filter(|&count| count > 0);
                self.count = Some(count.ok_or(CommandError::fixed("ERR COUNT must be > 0"))?);
            } else if writes && words.eat("STOREDIST") {
                self.stores_distance = true;
                if !is_search {
                    self.destination = Some(words.value()?);
                }
            } else if writes && !is_search && words.eat("STORE") {
                (self.destination, self.stores_distance) = (Some(words.value()?), false);
            } else if is_search && !from_point && words.eat("FROMMEMBER") {
                (self.center, from_member) = (Some(locate(set, words.value()?)?), true);
            } else if is_search && !from_member && words.eat("FROMLONLAT") {
                let degrees = words.values(2)?;
                (self.center, from_point) = (Some(parse_point(degrees[0], degrees[1])?), true);
            } else if is_search && is_box != Some(true) && words.eat("BYRADIUS") {
                self.shape = Some(parse_circle(words.values(2)?)?);
            } else if is_search && is_box != Some(false) && words.eat("BYBOX") {
                self.shape = Some(parse_box(words.values(3)?)?);
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(())
    }

    /// How many facts follow each member in the reply.
    fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_point].map(usize::from).iter().sum()
    }

    fn find(&self, set: View<SortedSet>) -> Vec<Place> {
        let (mut places, count) = (Vec::new(), self.count.unwrap_or(usize::MAX));
        let Some((center, (shape, unit_meters))) = self.center.zip(self.shape) else {
            return places;
        };
        let limit = if self.any { count } else { usize::MAX };
        Region { center, shape }.search(set, limit, |member, score, meters| {
            places.push(Place { member: member.into(), score, distance: meters / unit_meters });
        });
        let nearest_first = (self.count.is_some() && !self.any).then_some(Order::Ascending);
        match self.order.or(nearest_first) {
            Some(Order::Ascending) => places.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
            Some(Order::Descending) => places.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
            None => {}
        }
        places.truncate(count);
        places
    }

    fn write(&self, reply: &mut Reply, place: &Place) {
        if self.details() > 0 {
            reply.array(1 + self.details());
        }
        reply.bulk(&place.member);
        if self.with_distance {
            write_distance(reply, place.distance);
        }
        if self.with_hash {
            reply.integer(place.score as i64);
        }
        if self.with_point {
            write_point(reply, Point::of_score(place.score));
        }
    }
}

struct Place {
    member: Box<[u8]>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

fn search(ctx: &mut Context, args: Args, syntax: Syntax, writes: bool) -> Outcome {
    let source = args[1 + usize::from(syntax == Options && writes)];
    let set = ctx.db().read_as::<SortedSet>(source)?;
    let query = Query::parse(args, syntax, writes, set)?;
    let places = query.find(set.unwrap_or_default());
    let Some(destination) = query.destination else {
        ctx.reply.array(places.len());
        places.iter().for_each(|place| query.write(ctx.reply, place));
        return Ok(());
    };
    let (mut result, limits) = (Draft::<SortedSet>::default(), limits(ctx.settings()));
    for Place { member, score, distance } in places {
        result.insert(&member, if query.stores_distance { distance } else { score }, limits);
    }
    let event = if syntax == Options { "geosearchstore" } else { "georadiusstore" };
    store_result(ctx, destination, result, event)
}
