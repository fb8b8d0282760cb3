//! How commands are classed: flags, ACL categories and groups, under Redis's names.

bitflags::bitflags! {
    /// What a command does and when it may run. COMMAND shows these names in lower case.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Flags: u32 {
        /// May change data.
        const WRITE = 1;
        /// Reads data and changes none.
        const READONLY = 1 << 1;
        /// May need more memory, so it is refused at the memory limit.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        /// Refused in scripts.
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while data is being loaded.
        const LOADING = 1 << 7;
        /// Allowed on a replica that has lost its primary.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        /// Takes constant or logarithmic time.
        const FAST = 1 << 11;
        /// Allowed before AUTH.
        const NO_AUTH = 1 << 12;
        /// Not a write, but may reach the log or replicas.
        const MAY_REPLICATE = 1 << 13;
        const NO_MANDATORY_KEYS = 1 << 14;
        /// Refused inside MULTI.
        const NO_MULTI = 1 << 15;
        /// Allowed while a script overruns.
        const ALLOW_BUSY = 1 << 16;
    }

    /// The ACL categories. Most follow from a command's flags and group.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Category: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Flags {
    /// Leave to run while data is loading or stale.
    pub(crate) const ANYTIME: Self = Self::LOADING.union(Self::STALE);
    /// What a command may do to data and memory.
    pub(crate) const EFFECTS: Self = Self::WRITE.union(Self::DENYOOM).union(Self::MAY_REPLICATE);

    /// The categories that a command with these flags belongs to.
    pub(super) fn categories(self) -> Category {
        let implied = [
            (Self::WRITE, Category::WRITE),
            (Self::READONLY, Category::READ),
            (Self::ADMIN, Category::ADMIN | Category::DANGEROUS),
            (Self::PUBSUB, Category::PUBSUB),
            (Self::BLOCKING, Category::BLOCKING),
        ];
        let speed = if self.contains(Self::FAST) { Category::FAST } else { Category::SLOW };
        let held = implied.into_iter().filter(|&(flag, _)| self.contains(flag));
        held.fold(speed, |all, (_, category)| all | category)
    }
}

/// The chapter of the command reference that a family belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    Generic,
    String,
    List,
    Set,
    SortedSet,
    Hash,
    PubSub,
    Transactions,
    Connection,
    Server,
    Scripting,
    HyperLogLog,
    Geo,
    Stream,
    Bitmap,
    /// What Redis has from modules, and their like.
    Module,
}

impl Group {
    /// The group's name in COMMAND DOCS, and the category that its commands belong to.
    pub(crate) fn describe(self) -> (&'static str, Category) {
        match self {
            Self::Generic => ("generic", Category::KEYSPACE),
            Self::String => ("string", Category::STRING),
            Self::List => ("list", Category::LIST),
            Self::Set => ("set", Category::SET),
            Self::SortedSet => ("sorted-set", Category::SORTEDSET),
            Self::Hash => ("hash", Category::HASH),
            Self::PubSub => ("pubsub", Category::empty()),
            Self::Transactions => ("transactions", Category::TRANSACTION),
            Self::Connection => ("connection", Category::CONNECTION),
            Self::Server => ("server", Category::empty()),
            Self::Scripting => ("scripting", Category::SCRIPTING),
            Self::HyperLogLog => ("hyperloglog", Category::HYPERLOGLOG),
            Self::Geo => ("geo", Category::GEO),
            Self::Stream => ("stream", Category::STREAM),
            Self::Bitmap => ("bitmap", Category::BITMAP),
            Self::Module => ("module", Category::empty()),
        }
    }
}
