//! What LMPOP and ZMPOP have in common, with their blocking forms.

use super::{Timeout, Wait};
use crate::commands::prelude::*;
use crate::store::Kind;

/// `[timeout] numkeys key... end [COUNT count]`
pub(crate) struct MultiPop<'a, End> {
    pub(crate) end: End,
    pub(crate) count: usize,
    keys: Args<'a>,
    timeout: Option<Timeout>,
}

impl<'a, End: Copy> MultiPop<'a, End> {
    pub(crate) fn parse(
        ctx: &Context,
        args: Args<'a>,
        blocks: bool,
        ends: &[(&str, End)],
    ) -> Result<Self, CommandError> {
        let positive = |name, arg: &[u8]| {
            let count = arg.to_count().ok().filter(|&count| count > 0);
            count.ok_or_else(|| CommandError::err(format_args!("{name} should be greater than 0")))
        };
        let mut words = Cursor::new(&args[1 + usize::from(blocks)..]);
        let key_count = positive("numkeys", words.value()?)?;
        let keys = words.values(key_count)?;
        let end = words.eat_one_of(ends).ok_or(CommandError::SYNTAX)?;
        let count = if words.eat("COUNT") { positive("count", words.value()?)? } else { 1 };
        words.finish()?;
        let timeout = blocks.then(|| Timeout::from_seconds(args[1], ctx.now_ms())).transpose()?;
        Ok(Self { end, count, keys, timeout })
    }

    /// Tries `pop` on each key, and propagates the first success as the command `plain_name`.
    ///
    /// If `pop` finds any elements, it writes the header for their number and then the elements,
    /// and returns that number.
    pub(crate) fn run(
        &self,
        ctx: &mut Context,
        args: Args,
        kind: Kind,
        plain_name: &str,
        pop: impl Fn(
            &mut Context,
            &[u8],
            &dyn Fn(&mut Reply, usize),
        ) -> Result<Option<usize>, CommandError>,
    ) -> Outcome {
        for &key in self.keys {
            let header = |reply: &mut Reply, count| {
                reply.array(2);
                reply.field(key).array(count);
            };
            if let Some(count) = pop(ctx, key, &header)? {
                let mut digits = itoa::Buffer::new();
                ctx.propagate_as(&[plain_name.as_bytes(), key, digits.format(count).as_bytes()]);
                return Ok(());
            }
        }
        match self.timeout {
            Some(timeout) => return ctx.block_on(Wait::new(self.keys, kind, timeout), args),
            None => ctx.reply.null_array(),
        }
        Ok(())
    }
}
