//! Access control: users, what they may do, and the commands that manage them.
//!
//! A [`User`] never changes: a change replaces it and raises the table's version. A session keeps
//! its user with the version it saw, so an unrestricted one pays one comparison a command.

pub(super) mod auth;
mod check;
mod command_set;
mod error;
pub(super) mod files;
mod log;
pub(super) mod manage;
mod selector;
mod user;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

pub(crate) use check::{Permit, check, check_new_subscriptions, may_read_any_key};
pub(crate) use files::load_at_start;
use log::Log;
use user::User;

use super::framework::Client;
use crate::config::Settings;

/// The user that every connection starts as.
pub(crate) const DEFAULT_USER: &str = "default";

type Users = BTreeMap<String, Arc<User>>;

/// A server's users, and the record of what they were refused.
pub(crate) struct Acl {
    /// Always holds the default user.
    users: RwLock<Users>,
    /// Starts at one, so that a new [`Permit`] is out of date.
    version: AtomicU64,
    requires_auth: AtomicBool,
    /// The ACL file. Locked while it is read or written.
    file: Option<Mutex<PathBuf>>,
    log: Mutex<Log>,
}

impl Acl {
    /// Has only the default user, until [`load_at_start`].
    pub(crate) fn new(settings: &Settings) -> Self {
        let default = User::initial_default(settings);
        let has_file = !settings.aclfile.is_empty();
        Self {
            requires_auth: AtomicBool::new(!default.is_open()),
            users: RwLock::new(Users::from([(DEFAULT_USER.into(), Arc::new(default))])),
            version: AtomicU64::new(1),
            file: has_file.then(|| Mutex::new(settings.path(&settings.aclfile))),
            log: Mutex::default(),
        }
    }

    /// Whether a new client must log in.
    pub(crate) fn requires_auth(&self) -> bool {
        self.requires_auth.load(Ordering::Acquire)
    }

    pub(crate) fn has_user(&self, name: &[u8]) -> bool {
        self.user(name).is_some()
    }

    /// Gives the default user a changed `requirepass`. It cannot be undone, since it drops that
    /// user's other passwords, so it comes once nothing else can refuse the CONFIG SET.
    pub(crate) fn follow_requirepass(&self, old: &Settings, new: &Settings) {
        if old.requirepass != new.requirepass {
            self.change(|users| {
                let default = users.get_mut(DEFAULT_USER).expect("it cannot be deleted");
                Arc::make_mut(default).require_password(&new.requirepass);
            });
        }
    }

    /// Says of any key whether the client's user may read it, as the rules are now.
    pub(crate) fn readable_by(&self, client: &Client) -> impl Fn(&[u8]) -> bool {
        let user = self.user_of(client);
        move |key| user.as_ref().is_some_and(|user| user.may_read(key))
    }

    fn user(&self, name: &[u8]) -> Option<Arc<User>> {
        self.users.read().get(str::from_utf8(name).ok()?).cloned()
    }

    /// `None` if the client's user has been deleted.
    fn user_of(&self, client: &Client) -> Option<Arc<User>> {
        let users = self.users.read();
        users.get(client.details.lock().user_name()).cloned()
    }

    /// The one way to change users. Every session sees the change at its next command.
    fn change<R>(&self, edit: impl FnOnce(&mut Users) -> R) -> R {
        let mut users = self.users.write();
        let result = edit(&mut users);
        self.requires_auth.store(!users[DEFAULT_USER].is_open(), Ordering::Release);
        self.version.fetch_add(1, Ordering::Release);
        result
    }
}
