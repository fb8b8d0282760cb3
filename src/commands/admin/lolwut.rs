//! LOLWUT: a picture of a cupboard, and the version.

use crate::commands::REDIS_VERSION;
use crate::commands::prelude::*;

const MAX_SIDE: i64 = 64;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("lolwut", -1, lolwut).read().fast()
        .doc("5.0.0", "Draws so many columns and rows of cubbies, and gives the version."),
];

fn lolwut(ctx: &mut Context, args: Args) -> Outcome {
    let mut options = Cursor::new(&args[1..]);
    // There is one picture for all versions.
    if options.eat("VERSION") {
        options.value()?.to_i64()?;
    }
    let mut side = |usual| -> Result<usize, CommandError> {
        Ok(options.value().map_or(Ok(usual), Arg::to_i64)?.clamp(1, MAX_SIDE) as usize)
    };
    let (columns, rows) = (side(12)?, side(4)?);
    let shelf = "+---".repeat(columns) + "+\n";
    let mut picture = shelf.clone();
    for _ in 0..rows {
        picture
            .extend((0..columns).map(|_| ["|   ", "|.  ", "|:. ", "|:::"][fastrand::usize(..4)]));
        picture += "|\n";
        picture += &shelf;
    }
    picture += &format!("Cubby {}, as Redis ver. {REDIS_VERSION}\n", env!("CARGO_PKG_VERSION"));
    ctx.reply.verbatim(b"txt", picture);
    Ok(())
}
