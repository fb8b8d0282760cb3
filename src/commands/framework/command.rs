//! A command's row in the registry, and the const builder that writes one.

use super::keys::KeyFinder;
use super::{Access, Category, Context, Flags, Group, KeySpec, Outcome, Session, Shared};
use crate::protocol::Args;
use crate::store::ShardSet;

pub(crate) type Handler = fn(&mut Context, Args) -> Outcome;

/// Turns a row's flags into those of one request.
type FlagRefiner = fn(&Shared, &Session, Args, Flags) -> Flags;

/// Which shards a command runs with.
#[derive(Clone, Copy)]
pub(crate) enum Locks {
    /// Those of its keys: none, if it has no keys.
    Keys,
    All,
    /// Those of its keys, and those that the function names.
    With(fn(&Shared, &Session, Args) -> ShardSet),
}

/// All that the server knows about a command or subcommand.
#[derive(Clone, Copy)]
pub(crate) struct Command {
    /// In lower case; `config|get` for a subcommand.
    pub(crate) name: &'static str,
    /// The number of arguments with the name, or minus the least number.
    pub(crate) arity: i32,
    pub(crate) handler: Handler,
    pub(crate) flags: Flags,
    flag_refiner: Option<FlagRefiner>,
    pub(crate) categories: Category,
    /// Whether it is also in the category of its group.
    pub(super) has_group_category: bool,
    pub(crate) locks: Locks,
    key_specs: [Option<KeySpec>; 2],
    access_by_options: Option<fn(Args) -> Access>,
    pub(crate) since: &'static str,
    pub(crate) summary: &'static str,
    /// A subcommand's arguments, for HELP.
    pub(crate) usage: &'static str,
    // The registry fills in the rest.
    /// The row's index in the registry.
    pub(crate) id: usize,
    pub(crate) group: Group,
    pub(crate) subcommands: &'static [Command],
}

impl Command {
    /// A command, or with a name like `config|get` a subcommand. That may stand in any family.
    pub(crate) const fn new(name: &'static str, arity: i32, handler: Handler) -> Self {
        Self {
            name,
            arity,
            handler,
            flags: Flags::empty(),
            flag_refiner: None,
            categories: Category::empty(),
            has_group_category: true,
            locks: Locks::Keys,
            key_specs: [None; 2],
            access_by_options: None,
            since: "",
            summary: "",
            usage: "",
            id: 0,
            group: Group::Server,
            subcommands: &[],
        }
    }

    /// A command that only holds subcommands. Its HELP is made from their rows.
    pub(crate) const fn container(name: &'static str) -> Self {
        Self::new(name, -2, |_, _| unreachable!("a container resolves to a subcommand"))
            .outside_group_category()
    }

    /// Reads data and changes none.
    pub(crate) const fn read(self) -> Self {
        self.flag(Flags::READONLY)
    }

    /// May change data, but needs no more memory for it.
    pub(crate) const fn write(self) -> Self {
        self.flag(Flags::WRITE)
    }

    /// May change data and need more memory.
    pub(crate) const fn grow(self) -> Self {
        self.write().flag(Flags::DENYOOM)
    }

    pub(crate) const fn fast(self) -> Self {
        self.flag(Flags::FAST)
    }

    /// For operators: in `@admin` and `@dangerous`, and refused in scripts.
    pub(crate) const fn admin(self) -> Self {
        self.flag(Flags::ADMIN).flag(Flags::NOSCRIPT)
    }

    /// Allowed while data is loading or stale.
    pub(crate) const fn anytime(self) -> Self {
        self.flag(Flags::ANYTIME)
    }

    pub(crate) const fn flag(mut self, flag: Flags) -> Self {
        self.flags = self.flags.union(flag);
        self
    }

    /// For a command that runs others, and so is judged by what those may do.
    pub(crate) const fn flags_by(mut self, refiner: FlagRefiner) -> Self {
        self.flag_refiner = Some(refiner);
        self
    }

    /// The flags that a request is admitted by.
    #[inline]
    pub(crate) fn flags_of(&self, server: &Shared, session: &Session, args: Args) -> Flags {
        self.flag_refiner.map_or(self.flags, |refine| refine(server, session, args, self.flags))
    }

    /// Adds an ACL category to those that follow from the flags and the group.
    pub(crate) const fn category(mut self, category: Category) -> Self {
        self.categories = self.categories.union(category);
        self
    }

    /// Keeps it out of the ACL category that its group's other commands are in.
    pub(crate) const fn outside_group_category(mut self) -> Self {
        self.has_group_category = false;
        self
    }

    /// The argument at `position` is a key.
    pub(crate) const fn key(self, position: usize, access: Access) -> Self {
        self.keys(position, position as isize, 1, access)
    }

    /// Every `step`th argument from `first` to `last` is a key; -1 is the last argument.
    pub(crate) const fn keys(self, first: usize, last: isize, step: usize, access: Access) -> Self {
        self.key_spec(KeySpec::Range { first, last, step, access })
    }

    /// The argument at `count_at` says how many keys follow it.
    pub(crate) const fn counted_keys(self, count_at: usize, access: Access) -> Self {
        self.key_spec(KeySpec::Counted { count_at, access })
    }

    /// Keys whose place depends on options.
    pub(crate) const fn find_keys(self, finder: KeyFinder) -> Self {
        self.key_spec(KeySpec::Found(finder))
    }

    /// For a command whose options decide what it does to its keys.
    pub(crate) const fn access_by(mut self, access: fn(Args) -> Access) -> Self {
        self.access_by_options = Some(access);
        self
    }

    /// Runs with every shard locked.
    pub(crate) const fn all_shards(mut self) -> Self {
        self.locks = Locks::All;
        self
    }

    /// Runs with these shards locked, besides those of its keys.
    pub(crate) const fn shards(mut self, shards: fn(&Shared, &Session, Args) -> ShardSet) -> Self {
        self.locks = Locks::With(shards);
        self
    }

    /// The version of Redis that introduced the command, and one sentence on what it does.
    pub(crate) const fn doc(mut self, since: &'static str, summary: &'static str) -> Self {
        (self.since, self.summary) = (since, summary);
        self
    }

    pub(crate) const fn usage(mut self, usage: &'static str) -> Self {
        self.usage = usage;
        self
    }

    const fn key_spec(mut self, spec: KeySpec) -> Self {
        assert!(self.key_specs[1].is_none(), "more than two rules need `find_keys`");
        self.key_specs[self.key_specs[0].is_some() as usize] = Some(spec);
        self
    }

    pub(crate) fn key_specs(&self) -> impl Iterator<Item = &KeySpec> {
        self.key_specs.iter().flatten()
    }

    /// Visits the position in `args` of each key.
    pub(crate) fn for_each_key(&self, args: Args, mut visit: impl FnMut(usize, Access)) {
        let chosen = self.access_by_options.map(|access| access(args));
        let mut visit = |position, usual| visit(position, chosen.unwrap_or(usual));
        self.key_specs().for_each(|spec| spec.for_each(args, &mut visit));
    }

    /// As [`for_each_key`](Self::for_each_key), for a caller that does not care about access.
    #[inline(always)]
    pub(super) fn for_each_key_position(&self, args: Args, mut visit: impl FnMut(usize)) {
        match self.key_specs {
            [Some(KeySpec::Range { first: 1, last: 1, .. }), None] if args.len() > 1 => visit(1),
            [Some(spec @ KeySpec::Range { .. }), None] => {
                spec.for_each(args, &mut |position, _| visit(position))
            }
            _ => self.for_each_key(args, |position, _| visit(position)),
        }
    }

    /// No fewer than the keys in `args`.
    #[inline]
    pub(super) fn max_keys(&self, args: Args) -> usize {
        match self.key_specs {
            [None, _] => 0,
            [Some(KeySpec::Range { last: last @ 0.., .. }), None] => last as usize,
            _ => args.len() - 1,
        }
    }

    /// The shards that must be locked to call the command with `args`.
    pub(crate) fn shards_needed(&self, server: &Shared, session: &Session, args: Args) -> ShardSet {
        let mut shards = self.shards_beyond_keys(server, session, args);
        self.for_each_key_position(args, |at| shards |= server.store.shard_set_of(args[at]));
        shards
    }

    #[inline]
    pub(super) fn shards_beyond_keys(
        &self,
        server: &Shared,
        session: &Session,
        args: Args,
    ) -> ShardSet {
        match self.locks {
            Locks::Keys => ShardSet::NONE,
            Locks::All => ShardSet::ALL,
            Locks::With(shards) => shards(server, session, args),
        }
    }

    pub(crate) fn accepts_arg_count(&self, count: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        count == arity || (self.arity < 0 && count > arity)
    }

    /// The name's last word: `get` for `config|get`.
    pub(crate) fn own_name(&self) -> &'static str {
        self.name.rsplit('|').next().unwrap_or(self.name)
    }
}
