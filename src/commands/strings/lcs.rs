//! LCS: the longest common subsequence of two strings.

use std::ops::Range;

use crate::commands::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("lcs", -3, lcs).read().keys(1, 2, 1, Access::READ)
        .doc("7.0.0", "Finds the longest common subsequence of two strings."),
];

/// Redis spends four bytes on each pair of positions, and limits that by `proto-max-bulk-len`. We
/// need one bit, but the same limit bounds the time.
const LIMIT_BYTES_PER_CELL: usize = 4;

/// Adjacent bytes of the subsequence: where they are in each string.
type Run = [Range<usize>; 2];

/// The subsequence's runs, last first.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    // For each pair of prefixes: whether dropping a's last byte leaves a longer subsequence than b's.
    let mut drops_from_a = vec![0u64; (a.len() * b.len()).div_ceil(64)];
    let mut lengths = vec![0u32; if a.is_empty() { 0 } else { b.len() }];
    for (i, byte) in a.iter().enumerate() {
        let (mut diagonal, mut left) = (0, 0);
        for (j, length) in lengths.iter_mut().enumerate() {
            let (above, cell) = (*length, i * b.len() + j);
            drops_from_a[cell / 64] |= u64::from(above > left) << (cell % 64);
            left = if *byte == b[j] { diagonal + 1 } else { above.max(left) };
            (diagonal, *length) = (above, left);
        }
    }
    let (mut runs, mut i, mut j) = (Vec::<Run>::new(), a.len(), b.len());
    while i > 0 && j > 0 {
        let cell = (i - 1) * b.len() + j - 1;
        if a[i - 1] == b[j - 1] {
            match runs.last_mut() {
                Some([in_a, in_b]) if (in_a.start, in_b.start) == (i, j) => {
                    (in_a.start, in_b.start) = (i - 1, j - 1)
                }
                _ => runs.push([i - 1..i, j - 1..j]),
            }
            (i, j) = (i - 1, j - 1);
        } else if drops_from_a[cell / 64] >> (cell % 64) & 1 == 1 {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    runs
}

#[derive(Default)]
struct Options {
    length_only: bool,
    positions: bool,
    run_lengths: bool,
    min_run: usize,
}

impl Options {
    fn parse(args: Args) -> Result<Self, CommandError> {
        let (mut parsed, mut options) = (Self::default(), Cursor::new(args));
        while !options.is_empty() {
            match options.value()? {
                word if word.is("LEN") => parsed.length_only = true,
                word if word.is("IDX") => parsed.positions = true,
                word if word.is("WITHMATCHLEN") => parsed.run_lengths = true,
                word if word.is("MINMATCHLEN") => {
                    parsed.min_run = options.value()?.to_i64()?.max(0) as usize
                }
                _ => return Err(CommandError::SYNTAX),
            }
        }
        if parsed.length_only && parsed.positions {
            return Err(CommandError::err(
                "If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(parsed)
    }
}

fn lcs(ctx: &mut Context, args: Args) -> Outcome {
    let max_cells = ctx.settings().proto_max_bulk_len / LIMIT_BYTES_PER_CELL;
    let (db, reply) = ctx.split();
    for key in &args[1..3] {
        db.get(key).or(Err(CommandError::err("The specified keys must contain string values")))?;
    }
    let options = Options::parse(&args[3..])?;
    let [a, b] = [args[1], args[2]].map(|key| Some(db.peek(key)?.value.text().ok()?.bytes()));
    let (a, b) = (a.as_deref().unwrap_or_default(), b.as_deref().unwrap_or_default());
    if (a.len() + 1).saturating_mul(b.len() + 1) > max_cells {
        return Err(CommandError::err(
            "Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let mut runs = common_runs(a, b);
    let length: usize = runs.iter().map(|[in_a, _]| in_a.len()).sum();
    if options.positions {
        runs.retain(|[in_a, _]| in_a.len() >= options.min_run);
        reply.map(2);
        reply.field("matches").array(runs.len());
        runs.iter().for_each(|run| reply_with_run(reply, run, options.run_lengths));
        reply.field("len").integer(length);
    } else if options.length_only {
        reply.integer(length);
    } else {
        reply.bulk(runs.into_iter().rev().map(|[in_a, _]| &a[in_a]).collect::<Vec<_>>().concat());
    }
    Ok(())
}

fn reply_with_run(reply: &mut Reply, run: &Run, with_length: bool) {
    reply.array(2 + usize::from(with_length));
    for range in run {
        reply.array(2);
        reply.integer(range.start);
        reply.integer(range.end - 1);
    }
    if with_length {
        reply.integer(run[0].len());
    }
}
