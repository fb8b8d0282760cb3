//! Every command's row, and the lookup from a request to its row.

use std::sync::LazyLock;

use super::{Arg, Category, Command, CommandError, Context, Outcome};
use crate::commands::FAMILIES;
use crate::protocol::Args;

/// Several times the number of commands, so that probes are short.
const SLOTS: usize = 1024;

static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::build);

pub(crate) fn registry() -> &'static Registry {
    &REGISTRY
}

/// The row of the command or subcommand that `args` asks for, whatever their number.
#[inline]
pub(crate) fn resolve(args: Args) -> Result<&'static Command, CommandError> {
    registry().row_for(args).ok_or_else(|| unresolved(args))
}

const SMALL_LETTERS: u64 = u64::from_le_bytes([0x20; 8]);

/// Bytes from both ends of a name, which are all of it if it has eight or fewer.
#[inline(always)]
fn ends(name: &[u8]) -> u64 {
    match (name.first_chunk(), name.last_chunk()) {
        (Some(&first), Some(&last)) => {
            u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last))
        }
        _ => [0, 1, 2]
            .iter()
            .filter_map(|&at| name.get(at))
            .fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// A top-level command, with what settles most comparisons of its name.
#[derive(Clone, Copy)]
struct Named {
    command: &'static Command,
    ends: u64,
    /// The bits of `ends` that the case of its letters decides.
    case_bits: u64,
}

impl Named {
    fn new(command: &'static Command) -> Self {
        let [small, capital] =
            [command.name, &command.name.to_uppercase()].map(|name| ends(name.as_bytes()));
        Self { command, ends: small, case_bits: small ^ capital }
    }
}

pub(crate) struct Registry {
    /// Commands and subcommands, by id.
    all: Vec<&'static Command>,
    /// An open-addressed table of the top-level commands.
    slots: Box<[Option<Named>; SLOTS]>,
}

impl Registry {
    /// Every command and subcommand. A row's id is its index.
    pub(crate) fn all(&self) -> &[&'static Command] {
        &self.all
    }

    /// The row with this name, such as `GET` or `config|get`.
    pub(crate) fn find(&self, name: &[u8]) -> Option<&'static Command> {
        match memchr::memchr(b'|', name) {
            Some(bar) => subcommand(self.top_level(&name[..bar])?, &name[bar + 1..]),
            None => self.top_level(name),
        }
    }

    /// As [`resolve`], without the error.
    #[inline(always)]
    pub(super) fn row_for(&self, args: Args) -> Option<&'static Command> {
        let command = self.top_level(args[0])?;
        match args.get(1) {
            Some(name) if !command.subcommands.is_empty() => subcommand(command, name),
            _ => Some(command),
        }
    }

    #[inline(always)]
    fn top_level(&self, name: &[u8]) -> Option<&'static Command> {
        Some(self.slots[self.slot_of(name)]?.command)
    }

    /// The slot that holds `name`, or the free one where it would go.
    #[inline(always)]
    fn slot_of(&self, name: &[u8]) -> usize {
        const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let wanted = ends(name);
        let is_other = |Named { command, ends, case_bits }| {
            wanted | case_bits != ends
                || name.len() != command.name.len()
                || name.len() > 8 && !name.is(command.name)
        };
        let hash = (wanted | SMALL_LETTERS).wrapping_mul(MIXER);
        let mut slot = (hash >> (64 - SLOTS.ilog2())) as usize;
        while self.slots[slot].is_some_and(is_other) {
            slot = (slot + 1) % SLOTS;
        }
        slot
    }

    fn build() -> Self {
        let mut rows: Vec<Command> = FAMILIES
            .iter()
            .flat_map(|&(group, rows)| rows.iter().map(move |&row| (group, row)))
            .map(|(group, mut row)| {
                row.group = group;
                row
            })
            .collect();
        rows.sort_by_key(|row| row.name);
        if let Some(twice) = rows.windows(2).find(|pair| pair[0].name == pair[1].name) {
            panic!("two rows are named {}", twice[0].name);
        }
        let mut registry = Self { all: Vec::new(), slots: Box::new([None; SLOTS]) };
        for mut row in rows.iter().copied().filter(|row| !row.name.contains('|')) {
            let is_child = |child: &Command| {
                child.name.split_once('|').is_some_and(|(parent, _)| parent == row.name)
            };
            let mut children: Vec<Command> = rows.iter().copied().filter(is_child).collect();
            if !children.is_empty() {
                children.push(help_row(&row));
            }
            row.subcommands = registry.add(children);
            let slot = registry.slot_of(row.name.as_bytes());
            registry.slots[slot] = Some(Named::new(&registry.add(vec![row])[0]));
        }
        let orphan = rows.iter().find(|row| registry.find(row.name.as_bytes()).is_none());
        assert!(orphan.is_none(), "{:?} has no container", orphan.map(|row| row.name));
        registry
    }

    fn add(&mut self, mut rows: Vec<Command>) -> &'static [Command] {
        for (row, id) in rows.iter_mut().zip(self.all.len()..) {
            row.id = id;
            row.categories |= row.flags.categories();
            if row.has_group_category {
                row.categories |= row.group.describe().1;
            }
            if row.categories.contains(Category::SCRIPTING) {
                // Leave to read is not leave to run programs.
                row.categories -= Category::READ;
            }
        }
        let rows = &*rows.leak();
        self.all.extend(rows);
        rows
    }
}

fn subcommand(parent: &'static Command, name: &[u8]) -> Option<&'static Command> {
    parent.subcommands.iter().find(|row| name.is(&row.name[parent.name.len() + 1..]))
}

fn help_row(parent: &Command) -> Command {
    let mut row = Command::new(format!("{}|help", parent.name).leak(), 2, help)
        .anytime()
        .category(parent.categories)
        .doc(parent.since, "Lists the subcommands.");
    row.group = parent.group;
    row
}

fn help(ctx: &mut Context, args: Args) -> Outcome {
    let parent = registry().top_level(args[0]).expect("HELP was resolved through its parent");
    let name = parent.name.to_uppercase();
    ctx.reply.array(1 + 2 * parent.subcommands.len());
    ctx.reply.simple(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for row in parent.subcommands {
        ctx.reply.simple(format!("{} {}", row.own_name().to_uppercase(), row.usage).trim_end());
        ctx.reply.simple(format!("    {}", row.summary));
    }
    Ok(())
}

/// The error for a request that has no row.
#[cold]
pub(super) fn unresolved(args: Args) -> CommandError {
    match registry().top_level(args[0]) {
        Some(parent) => unknown_subcommand(parent, args[1]),
        None => unknown_command(args),
    }
}

fn unknown_command(args: Args) -> CommandError {
    const SHOWN_BYTES: usize = 128;
    let mut shown = String::new();
    for arg in &args[1..] {
        let Some(room @ 1..) = SHOWN_BYTES.checked_sub(shown.len()) else { break };
        shown += &format!("'{}' ", arg[..arg.len().min(room)].shown());
    }
    let name = args[0].shown();
    CommandError::err(format_args!("unknown command '{name}', with args beginning with: {shown}"))
}

fn unknown_subcommand(parent: &Command, name: &[u8]) -> CommandError {
    let (name, parent) = (name.shown(), parent.name.to_uppercase());
    CommandError::err(format_args!("unknown subcommand '{name}'. Try {parent} HELP."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_found_and_described() {
        for (id, row) in registry().all().iter().enumerate() {
            let found = registry().find(row.name.to_uppercase().as_bytes());
            assert_eq!(found.map(|found| found.id), Some(id), "{}", row.name);
            assert_eq!(row.name, row.name.to_lowercase());
            assert!(!row.since.is_empty() && row.summary.ends_with('.'), "{}", row.name);
        }
    }

    #[test]
    fn only_letters_have_a_second_case() {
        for name in ["sort\x7fro", "GE\x14", "bf\x0eadd", "ge", "", "gett", "zrevXangebyscore"] {
            assert!(registry().find(name.as_bytes()).is_none(), "{name:?}");
        }
    }
}
