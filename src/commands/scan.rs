//! What SCAN, HSCAN, SSCAN and ZSCAN share: the cursor, the options and the shape of the reply.

use crate::commands::options::lenient_u64;
use crate::commands::prelude::*;
use crate::store::Kind;
use crate::text::glob_matches;

const DEFAULT_COUNT: usize = 10;
/// A call takes at most this many steps for each element asked for, in case most find nothing.
const STEPS_PER_ELEMENT: usize = 10;

pub(super) fn parse_cursor(arg: &[u8]) -> Result<u64, CommandError> {
    lenient_u64(arg).ok_or(CommandError::fixed("ERR invalid cursor"))
}

/// What is scanned, which decides the options that apply.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ScanOf {
    Keys,
    Hash,
    Members,
    SortedSet,
}

pub(super) struct ScanOptions<'a> {
    pattern: Option<&'a [u8]>,
    pub(super) count: usize,
    pub(super) kind: Option<Kind>,
    /// NOVALUES or NOSCORES.
    without_values: bool,
}

/// The elements of one reply, as they are found.
pub(super) struct Page<'a> {
    options: &'a ScanOptions<'a>,
    reply: &'a mut Reply,
    examined: usize,
    items: usize,
}

impl Page<'_> {
    /// Adds `name` if it matches. `rest` writes what follows it, and says how many items that is.
    pub(super) fn offer(&mut self, name: &[u8], rest: impl FnOnce(&mut Reply) -> usize) {
        self.pass_over();
        if self.options.matches(name) {
            self.reply.bulk(name);
            self.items += 1 + if self.options.without_values { 0 } else { rest(self.reply) };
        }
    }

    /// Counts an element that is left out.
    pub(super) fn pass_over(&mut self) {
        self.examined += 1;
    }
}

impl<'a> ScanOptions<'a> {
    pub(super) fn parse(args: Args<'a>, of: ScanOf) -> Result<Self, CommandError> {
        let mut parsed =
            Self { pattern: None, count: DEFAULT_COUNT, kind: None, without_values: false };
        let mut options = Cursor::new(args);
        while !options.is_empty() {
            if options.eat("COUNT") {
                let count = usize::try_from(options.value()?.to_i64()?).ok();
                parsed.count = count.filter(|&count| count > 0).ok_or(CommandError::SYNTAX)?;
            } else if options.eat("MATCH") {
                parsed.pattern = Some(options.value()?).filter(|&pattern| pattern != b"*");
            } else if of == ScanOf::Keys && options.eat("TYPE") {
                let name = options.value()?;
                let kind = Kind::ALL.iter().find(|kind| name.is(kind.name()));
                let unknown =
                    || CommandError::err(format_args!("unknown type name '{}'", name.shown()));
                parsed.kind = Some(*kind.ok_or_else(unknown)?);
            } else if let Some((owner, error)) = options.eat_one_of(&[
                ("NOVALUES", (ScanOf::Hash, "ERR NOVALUES option can only be used in HSCAN")),
                ("NOSCORES", (ScanOf::SortedSet, "ERR NOSCORES option can only be used in ZSCAN")),
            ]) {
                if of != owner {
                    return Err(CommandError::fixed(error));
                }
                parsed.without_values = true;
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(parsed)
    }

    fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob_matches(pattern, name))
    }

    /// Writes the whole reply. `step` offers the elements at a cursor, and gives the next cursor,
    /// or `None` at the end.
    pub(super) fn run(
        &self,
        reply: &mut Reply,
        cursor: u64,
        mut step: impl FnMut(u64, &mut Page) -> Option<u64>,
    ) {
        let start = reply.mark();
        let mut page = Page { options: self, reply, examined: 0, items: 0 };
        let mut next = Some(cursor);
        for _ in 0..self.count.saturating_mul(STEPS_PER_ELEMENT) {
            match next {
                Some(from) if page.examined < self.count => next = step(from, &mut page),
                _ => break,
            }
        }
        let items = page.items;
        reply.insert_at(start, |reply| {
            reply.array(2);
            reply.bulk_integer(next.unwrap_or(0));
            reply.array(items);
        });
    }
}
