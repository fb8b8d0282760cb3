//! The commands that a selector allows, and the `+` and `-` rules that led there.

use super::error::Flaw;
use crate::commands::framework::registry;
use crate::commands::prelude::*;
use crate::text::glob_matches;

/// Patterns of the commands of Redis and Valkey that Cubby lacks. Rules may name them, to no effect,
/// so that existing ACL files load; any other unknown name is a mistake.
const FOREIGN: &str = "
    cluster|* clusterscan restore-asking commandlog commandlog|* failover
    client|capa client|import-source memory|malloc-stats script|debug msetex xackdel xdelex
    hexpire hexpireat hexpiretime hpexpire hpexpireat hpexpiretime hpersist httl hpttl
    hgetdel hgetex hsetex
    vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrem vsetattr vsim
";

#[derive(Clone)]
pub(super) struct CommandSet {
    /// By command id.
    allowed: Box<[bool]>,
    /// Ids of commands that are allowed with one first argument, as in `+select|0`.
    first_arguments: Vec<(usize, String)>,
    /// `+@all` or `-@all`, then the later rules that still count, in lower case.
    rules: Vec<String>,
}

/// The category called `name`, in any letter case.
pub(super) fn category_named(name: &str) -> Option<Category> {
    Category::from_name(&name.to_ascii_uppercase())
}

impl CommandSet {
    /// Every command, or none.
    pub(super) fn uniform(allow: bool) -> Self {
        Self {
            allowed: vec![allow; registry().all().len()].into(),
            first_arguments: Vec::new(),
            rules: vec![if allow { "+@all" } else { "-@all" }.into()],
        }
    }

    pub(super) fn is_everything(&self) -> bool {
        !self.allowed.contains(&false)
    }

    pub(super) fn allows(&self, command: &Command, args: Args) -> bool {
        let is_first = |word: &str| args.get(1).is_some_and(|first| first.is(word));
        self.allowed[command.id]
            || self.first_arguments.iter().any(|(id, word)| *id == command.id && is_first(word))
    }

    pub(super) fn describe(&self) -> String {
        self.rules.join(" ")
    }

    /// Applies `+name` or `-name`.
    pub(super) fn apply(&mut self, allow: bool, name: &str) -> Result<(), Flaw> {
        let name = name.to_ascii_lowercase();
        if name == "@all" {
            *self = Self::uniform(allow);
            return Ok(());
        }
        if let Some(category) = name.strip_prefix('@') {
            let category = category_named(category).ok_or(Flaw::UnknownCommand)?;
            let members = registry().all().iter().filter(|row| row.categories.contains(category));
            members.for_each(|row| self.set(row, allow));
        } else if let Some(command) = registry().find(name.as_bytes()) {
            command.subcommands.iter().chain([command]).for_each(|row| self.set(row, allow));
        } else if !is_foreign(&name) {
            self.allow_first_argument(name.rsplit_once('|').filter(|_| allow))?;
        }
        // A rule overrides earlier ones on the same name, and on that command's subcommands.
        self.rules.retain(|rule| {
            let rest = rule[1..].strip_prefix(&name);
            !rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('|'))
        });
        self.rules.push(format!("{}{name}", if allow { '+' } else { '-' }));
        Ok(())
    }

    fn set(&mut self, command: &Command, allow: bool) {
        self.allowed[command.id] = allow;
        self.first_arguments.retain(|(id, _)| *id != command.id);
    }

    fn allow_first_argument(&mut self, parts: Option<(&str, &str)>) -> Result<(), Flaw> {
        let (name, word) = parts.ok_or(Flaw::UnknownCommand)?;
        let command = registry().find(name.as_bytes()).ok_or(Flaw::UnknownCommand)?;
        if name.contains('|') {
            return Err(Flaw::ArgumentOfSubcommand);
        } else if word.is_empty() {
            return Err(Flaw::Syntax);
        } else if !command.subcommands.is_empty() {
            return Err(Flaw::UnknownCommand);
        }
        let entry = (command.id, word.into());
        self.first_arguments.retain(|known| *known != entry);
        if !self.allowed[command.id] {
            self.first_arguments.push(entry);
        }
        Ok(())
    }
}

fn is_foreign(name: &str) -> bool {
    FOREIGN.split_whitespace().any(|pattern| glob_matches(pattern.as_bytes(), name.as_bytes()))
}
