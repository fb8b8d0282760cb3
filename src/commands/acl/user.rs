//! A user: its passwords and selectors, built from rules and described as rules.

use ring::digest::{SHA256, digest};
use subtle::{Choice, ConstantTimeEq};

use super::DEFAULT_USER;
use super::error::{Flaw, RuleError, as_word};
use super::selector::{Refusal, Rights, Selector};
use crate::commands::prelude::*;
use crate::config::Settings;

#[derive(Clone)]
pub(super) struct User {
    pub(super) name: String,
    is_enabled: bool,
    pub(super) needs_no_password: bool,
    /// SHA-256, in lower-case hexadecimal.
    pub(super) password_hashes: Vec<String>,
    /// The user's own rules, then those in parentheses.
    pub(super) selectors: Vec<Selector>,
}

pub(super) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn hash_of(password: &[u8]) -> String {
    hexadecimal(digest(&SHA256, password).as_ref())
}

fn checked_hash(text: &[u8]) -> Result<String, Flaw> {
    let is_hash =
        text.len() == 64 && text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    is_hash.then(|| String::from_utf8_lossy(text).into()).ok_or(Flaw::BadHash)
}

impl User {
    /// A user that is switched off and may do nothing.
    pub(super) fn new(name: &[u8], settings: &Settings) -> Result<Self, RuleError> {
        match as_word(name) {
            Err(Flaw::Syntax) => Err(RuleError::BadName),
            Err(_) | Ok("") => Err(RuleError::NameNotText),
            Ok(name) => Ok(Self::with_selector(name, Selector::new(settings))),
        }
    }

    /// The default user where nothing declares it: it may do everything, behind `requirepass`.
    pub(super) fn initial_default(settings: &Settings) -> Self {
        let mut user = Self::with_selector(DEFAULT_USER, Selector::unrestricted());
        user.is_enabled = true;
        user.require_password(&settings.requirepass);
        user
    }

    fn with_selector(name: &str, selector: Selector) -> Self {
        Self {
            name: name.into(),
            is_enabled: false,
            needs_no_password: false,
            password_hashes: Vec::new(),
            selectors: vec![selector],
        }
    }

    /// Makes `password` the only one; an empty one lets any in.
    pub(super) fn require_password(&mut self, password: &str) {
        self.needs_no_password = password.is_empty();
        self.password_hashes =
            Vec::from_iter((!password.is_empty()).then(|| hash_of(password.as_bytes())));
    }

    /// This user after `rules`. A selector may be spread over several of them.
    pub(super) fn with_rules(
        mut self,
        rules: &[impl AsRef<[u8]>],
        settings: &Settings,
    ) -> Result<Self, RuleError> {
        for rule in join_selectors(rules)? {
            self.apply(&rule, settings)
                .map_err(|flaw| RuleError::BadRule(rule.shown().into(), flaw))?;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], settings: &Settings) -> Result<(), Flaw> {
        match rule {
            [] => {}
            [b'>', password @ ..] => self.add_password(hash_of(password)),
            [b'#', hash @ ..] => self.add_password(checked_hash(hash)?),
            [b'<', password @ ..] => self.remove_password(&hash_of(password))?,
            [b'!', hash @ ..] => self.remove_password(&checked_hash(hash)?)?,
            [b'(', rules @ .., b')'] => self.selectors.push(parse_selector(rules, settings)?),
            _ if rule.is("on") || rule.is("off") => self.is_enabled = rule.is("on"),
            _ if rule.is("nopass") || rule.is("resetpass") => {
                self.needs_no_password = rule.is("nopass");
                self.password_hashes.clear();
            }
            _ if rule.is("clearselectors") => self.selectors.truncate(1),
            _ if rule.is("reset") => {
                *self = Self::with_selector(&self.name, Selector::new(settings))
            }
            // Redis writes these into its files. RESTORE checks every payload here.
            _ if rule.is("sanitize-payload") || rule.is("skip-sanitize-payload") => {}
            _ => self.selectors[0].apply(rule)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: String) {
        self.needs_no_password = false;
        if !self.password_hashes.contains(&hash) {
            self.password_hashes.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &str) -> Result<(), Flaw> {
        let position = self.password_hashes.iter().position(|known| known == hash);
        self.password_hashes.remove(position.ok_or(Flaw::NoSuchPassword)?);
        Ok(())
    }

    /// Whether anyone may log in as this user.
    pub(super) fn is_open(&self) -> bool {
        self.is_enabled && self.needs_no_password
    }

    /// Whether `password` logs in as `user`. It is hashed even if there is no such user, and
    /// compared with every hash in constant time.
    pub(super) fn admits(user: Option<&Self>, password: &[u8]) -> bool {
        let given = std::hint::black_box(hash_of(password));
        user.is_some_and(|user| {
            let is_known = user.password_hashes.iter().fold(Choice::from(0), |found, hash| {
                found | hash.as_bytes().ct_eq(given.as_bytes())
            });
            user.is_enabled & (user.needs_no_password | bool::from(is_known))
        })
    }

    pub(super) fn check(&self, command: &Command, args: Args) -> Result<(), Refusal> {
        let mut closest = Refusal::Command;
        for selector in &self.selectors {
            match selector.check(command, args) {
                Ok(()) => return Ok(()),
                Err(refusal) => closest = closest.max(refusal),
            }
        }
        Err(closest)
    }

    pub(super) fn may_read(&self, key: &[u8]) -> bool {
        self.selectors.iter().any(|selector| selector.allows_key(key, Rights::READ))
    }

    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.selectors.iter().any(|selector| selector.allows_channel(name, is_pattern))
    }

    pub(super) fn flags(&self) -> Vec<&'static str> {
        let state = if self.is_enabled { "on" } else { "off" };
        std::iter::once(state).chain(self.needs_no_password.then_some("nopass")).collect()
    }

    /// The line of an ACL file that declares this user.
    pub(super) fn describe(&self) -> String {
        let mut words = vec![format!("user {} {}", self.name, self.flags().join(" "))];
        words.extend(self.password_hashes.iter().map(|hash| format!("#{hash}")));
        words.push(self.selectors[0].describe());
        words.extend(
            self.selectors[1..].iter().map(|selector| format!("({})", selector.describe())),
        );
        words.join(" ")
    }
}

/// `words` as rules: all from an opening parenthesis to a closing one make one.
fn join_selectors(words: &[impl AsRef<[u8]>]) -> Result<Vec<Vec<u8>>, RuleError> {
    let (mut words, mut rules) = (words.iter().map(AsRef::as_ref), Vec::new());
    while let Some(first) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            rule.push(b' ');
            rule.extend(words.next().ok_or_else(|| RuleError::OpenSelector(first.shown().into()))?);
        }
        rules.push(rule);
    }
    Ok(rules)
}

fn parse_selector(rules: &[u8], settings: &Settings) -> Result<Selector, Flaw> {
    let mut selector = Selector::new(settings);
    for rule in rules.split(u8::is_ascii_whitespace).filter(|rule| !rule.is_empty()) {
        // Read back from a file, it would close the selector early.
        if rule.ends_with(b")") {
            return Err(Flaw::Syntax);
        }
        selector.apply(rule)?;
    }
    Ok(selector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_description_reads_back_as_the_same_user() {
        let rules: Vec<&str> = "on off nopass resetpass >a >b <a reset clearselectors ( ) (+get ~a) \
            ~* ~a %R~a %W~a %R~* %W~* ~\"b' ~) resetkeys &* &a &b* resetchannels +@all -@all +@read \
            -@slow +@connection -@connection +get -get +config -config +config|get -config|set \
            +select -select +select|0 +select|1 -cluster +cluster|info"
            .split_whitespace()
            .collect();
        let mut settings = Settings::default();
        let mut random = fastrand::Rng::with_seed(1);
        let mut user = User::new(b"u", &settings).unwrap();
        let mut accepted = 0;
        for _ in 0..4000 {
            let chosen = [(); 3].map(|()| rules[random.usize(..rules.len())]);
            let Ok(changed) = user.clone().with_rules(&chosen, &settings) else { continue };
            (user, accepted) = (changed, accepted + 1);
            settings.acl_pubsub_default = random.bool();
            let line = user.describe();
            let words: Vec<_> = line.split(' ').skip(2).collect();
            let read = User::new(b"u", &settings).unwrap().with_rules(&words, &settings).unwrap();
            assert_eq!(read.describe(), line);
            for request in ["get a", "config|get x", "config|set x y", "select 0", "select 2"] {
                let args: Vec<_> = request.split(' ').map(str::as_bytes).collect();
                let command = crate::commands::framework::registry().find(args[0]).unwrap();
                assert_eq!(read.check(command, &args), user.check(command, &args), "{line}");
            }
        }
        assert!(accepted > 2000);
    }
}
