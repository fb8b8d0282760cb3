//! Places in a sorted set: adding and reading them here, and searching for them in `search`.

pub(super) mod search;

use super::prelude::*;
use super::sorted_sets::{AddOptions, add_entries};
use crate::store::types::geo::Point;
use crate::store::types::sorted_set::SortedSet;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("geoadd", -5, geoadd).grow().key(1, Access::CHANGE)
        .doc("3.2.0", "Adds named places to a sorted set, or moves them."),
    Command::new("geopos", -2, geopos).read().key(1, Access::READ)
        .doc("3.2.0", "Gives the longitude and latitude of each named place."),
    Command::new("geohash", -2, geohash).read().key(1, Access::READ)
        .doc("3.2.0", "Gives the standard geohash of each named place."),
    Command::new("geodist", -4, geodist).read().key(1, Access::READ)
        .doc("3.2.0", "Measures how far apart two named places are."),
];

fn parse_point(longitude: &[u8], latitude: &[u8]) -> Result<Point, CommandError> {
    let (longitude, latitude) = (longitude.to_f64()?, latitude.to_f64()?);
    Some(Point { longitude, latitude }).filter(|point| point.is_on_the_map()).ok_or_else(|| {
        CommandError::err(format_args!(
            "invalid longitude,latitude pair {longitude:.6},{latitude:.6}"
        ))
    })
}

/// The meters in a unit.
fn parse_unit(arg: &[u8]) -> Result<f64, CommandError> {
    Cursor::new(&[arg])
        .eat_one_of(&[("M", 1.0), ("KM", 1000.0), ("FT", 0.3048), ("MI", 1609.34)])
        .ok_or(CommandError::fixed("ERR unsupported unit provided. please use M, KM, FT, MI"))
}

/// A string with four decimal places, in both protocols.
fn write_distance(reply: &mut Reply, distance: f64) {
    let digits = (distance * 1e4).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", digits / 10_000, digits % 10_000));
}

fn write_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        reply.decimal(text.trim_end_matches('0').trim_end_matches('.').as_bytes());
    }
}

fn geoadd(ctx: &mut Context, args: Args) -> Outcome {
    let mut words = Cursor::new(&args[2..]);
    let options = (AddOptions::NX | AddOptions::XX | AddOptions::CH).read(&mut words);
    let (places @ [_, ..], []) = words.rest().as_chunks() else { return Err(CommandError::SYNTAX) };
    if options.contains(AddOptions::NX | AddOptions::XX) {
        return Err(CommandError::SYNTAX);
    }
    let mut entries = Vec::with_capacity(places.len());
    for &[longitude, latitude, member] in places {
        entries.push((member, parse_point(longitude, latitude)?.score()));
    }
    add_entries(ctx, args[1], options, &entries)
}

/// Replies with what `write` makes of each named place.
fn describe_places(ctx: &mut Context, args: Args, write: fn(&mut Reply, Option<Point>)) -> Outcome {
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    reply.array(args.len() - 2);
    args[2..].iter().for_each(|member| write(reply, set.score(member).map(Point::of_score)));
    Ok(())
}

fn geopos(ctx: &mut Context, args: Args) -> Outcome {
    describe_places(ctx, args, |reply, point| match point {
        Some(point) => write_point(reply, point),
        None => reply.null_array(),
    })
}

fn geohash(ctx: &mut Context, args: Args) -> Outcome {
    describe_places(ctx, args, |reply, point| reply.bulk_or_null(point.map(Point::geohash)))
}

fn geodist(ctx: &mut Context, args: Args) -> Outcome {
    let unit_meters = match args[4..] {
        [] => 1.0,
        [unit] => parse_unit(unit)?,
        _ => return Err(CommandError::SYNTAX),
    };
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    match [args[2], args[3]].map(|member| set.score(member).map(Point::of_score)) {
        [Some(from), Some(to)] => write_distance(reply, from.meters_to(to) / unit_meters),
        _ => reply.null(),
    }
    Ok(())
}
