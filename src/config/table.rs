//! Every setting, one row each. A row's name is its field's, with `-` for `_`.

use std::path::{Path, PathBuf};

use tracing::Level;

use super::address::{Address, Primary};
use super::kinds::{Choice, Folder, Int, Kind, Mode, Percentiles, Size, Text, YesNo};
use super::memory::{MEMORY_POLICIES, MemoryPolicy, Portion, SizeOrPercentage};
use super::notifications::{EventLetters, Notify};
use super::output_limits::{ByClass, OutputLimits};
use super::saving::{FSYNC_POLICIES, FileName, Fsync, SaveRule, SaveRules};
use super::setting::{Setting, Traits, settings};
use super::tls::{CLIENT_AUTH, ClientAuth, Pem, PemPath};

const MAX: i64 = i64::MAX;
const MAX_INT: i64 = i32::MAX as i64;
/// A key, a field and a value may share a record, which must stay under 4 GiB.
const MAX_BULK_BYTES: i64 = 1 << 30;

const LOG_LEVELS: Choice<Option<Level>> = Choice(&[
    ("debug", Some(Level::TRACE)),
    ("verbose", Some(Level::DEBUG)),
    ("notice", Some(Level::INFO)),
    ("warning", Some(Level::WARN)),
    ("nothing", None),
]);
const LOG_FORMATS: Choice<LogFormat> =
    Choice(&[("text", LogFormat::Text), ("legacy", LogFormat::Text), ("json", LogFormat::Json)]);
const PERMISSIONS: Choice<Permission> =
    Choice(&[("no", Permission::No), ("yes", Permission::Yes), ("local", Permission::Local)]);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Which clients may do something dangerous.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Permission {
    #[default]
    No,
    Yes,
    Local,
}

settings! {
    // Network

    /// Addresses to listen on. `*` is every IPv4 address and `::*` every IPv6 one; a leading `-`
    /// lets the start go on where the address does not exist.
    bind: Vec<String> = Text, "127.0.0.1 -::1", FIXED | WORDS;
    /// TCP port; 0 for none.
    port: u16 = Int(0, 65535), "6379", FIXED;
    /// Length of the kernel's queue of connections not yet accepted.
    tcp_backlog: i32 = Int(0, MAX_INT), "511", FIXED;
    /// Seconds of silence before the kernel probes a client; 0 for never.
    tcp_keepalive: u64 = Int(0, MAX_INT), "300";
    /// Path of a Unix socket to listen on.
    unixsocket: String = Text, "", FIXED;
    /// Permissions of the Unix socket, in octal; 0 leaves them to the umask.
    unixsocketperm: u32 = Mode, "0", FIXED;
    /// Port of the Prometheus endpoint, /metrics, on the bind addresses; 0 for none.
    metrics_port: u16 = Int(0, 65535), "9121", FIXED;
    /// How many of the largest key shapes /metrics shows. They reveal parts of keys, so none by default.
    metrics_shapes: usize = Int(0, 1000), "0";

    // Security

    /// While no password is set, refuse to start beyond loopback, and refuse clients on other machines.
    protected_mode: bool = YesNo, "yes";
    /// Password of the default user, which clients must give with AUTH.
    requirepass: String = Text, "", SECRET;
    /// File of users, read at start and by ACL LOAD, and written by ACL SAVE.
    aclfile: String = Text, "", FIXED;
    /// The channels that a new user has: resetchannels for none, or allchannels.
    acl_pubsub_default: bool = Choice(&[("resetchannels", false), ("allchannels", true)]), "resetchannels";
    /// Most entries in ACL LOG.
    acllog_max_len: usize = Int(0, MAX), "128";
    /// Who may change where files are written with CONFIG SET: no, yes or local.
    enable_protected_configs: Permission = PERMISSIONS, "no", FIXED;

    // TLS

    /// Port for TLS connections, on the bind addresses; 0 for none.
    tls_port: u16 = Int(0, 65535), "0", FIXED;
    /// PEM file with the server's certificate, then any intermediate ones.
    tls_cert_file: PemPath = Pem, "";
    /// PEM file with the server's private key, unencrypted.
    tls_key_file: PemPath = Pem, "";
    /// Certificate to show a primary, if not the server's own.
    tls_client_cert_file: PemPath = Pem, "";
    /// Private key of tls-client-cert-file.
    tls_client_key_file: PemPath = Pem, "";
    /// PEM file with the authorities that clients and primaries are checked against.
    tls_ca_cert_file: PemPath = Pem, "";
    /// Folder of such authorities, prepared with `openssl rehash`.
    tls_ca_cert_dir: PemPath = Pem, "";
    /// Whether TLS clients must show a certificate: yes, no or optional.
    tls_auth_clients: ClientAuth = CLIENT_AUTH, "yes";
    /// Versions to allow, of TLSv1.2 and TLSv1.3; empty for both.
    tls_protocols: Vec<String> = Text, "";
    /// TLS 1.3 cipher suites to allow, joined by colons; empty for all.
    tls_ciphersuites: String = Text, "";
    /// Choose the cipher suite by the server's order instead of the client's.
    tls_prefer_server_ciphers: bool = YesNo, "no";
    /// Let clients resume TLS sessions.
    tls_session_caching: bool = YesNo, "yes";
    /// Seconds that a client has to finish the TLS handshake.
    tls_handshake_timeout: u64 = Int(1, MAX_INT), "10";
    /// Connect to the primary with TLS.
    tls_replication: bool = YesNo, "no";

    // Process

    /// Threads that serve clients; 0 for one a core, up to 8.
    threads: usize = Int(0, 256), "0", FIXED;
    /// Separately locked parts of the data, a power of two up to 64; 0 for two a thread, at least 4.
    shards: usize = Int(0, 64), "0", FIXED;
    /// Number of databases.
    databases: usize = Int(1, 4096), "16", FIXED;
    /// Folder for data files, and the base of other relative paths.
    dir: PathBuf = Folder, ".", PROTECTED;
    /// Detach from the terminal and run in the background.
    daemonize: bool = YesNo, "no", FIXED;
    /// File to write the process id to.
    pidfile: String = Text, "", FIXED;
    /// File to append the log to; empty for standard output.
    logfile: String = Text, "", FIXED;
    /// How much to log: debug, verbose, notice, warning or nothing.
    loglevel: Option<Level> = LOG_LEVELS, "notice";
    /// Form of log lines: text or json.
    log_format: LogFormat = LOG_FORMATS, "text", FIXED;

    // Limits on clients

    /// Most clients connected at once.
    maxclients: usize = Int(1, MAX_INT), "10000";
    /// Seconds of silence after which a client is closed; 0 for never.
    timeout: u64 = Int(0, MAX_INT), "0";
    /// Longest single argument of a request, up to 1gb.
    proto_max_bulk_len: usize = Size(1 << 20, MAX_BULK_BYTES), "512mb";
    /// Most bytes of requests that may wait for one client, before it is disconnected.
    client_query_buffer_limit: usize = Size(1 << 20, MAX), "1gb";
    /// For a class (normal, replica or pubsub): the unsent bytes at which a client is closed, and
    /// those at which it is closed after so many seconds. 0 for no limit.
    client_output_buffer_limit: OutputLimits = ByClass, "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", WORDS | REPEATS;

    // Notifications

    /// Which keyspace events are published, one letter a class, with K or E for the channels.
    notify_keyspace_events: Notify = EventLetters, "";
    /// Most keys that CLIENT TRACKING remembers readers of; 0 for no limit.
    tracking_table_max_keys: usize = Int(0, MAX), "1000000";

    // Diagnostics

    /// Microseconds from which a command goes into the slow log; -1 for never.
    slowlog_log_slower_than: i64 = Int(-1, MAX), "10000", ["commandlog-execution-slower-than"];
    /// Most entries in the slow log.
    slowlog_max_len: usize = Int(0, MAX), "128", ["commandlog-slow-execution-max-len"];
    /// Milliseconds from which a delay is recorded for LATENCY; 0 for never.
    latency_monitor_threshold: u64 = Int(0, MAX), "0";
    /// Show commands' times in INFO latencystats and LATENCY HISTOGRAM.
    latency_tracking: bool = YesNo, "yes";
    /// The percentiles that INFO latencystats shows.
    latency_tracking_info_percentiles: Vec<f64> = Percentiles, "50 99 99.9", WORDS;

    // Memory

    /// Most memory for the whole process; 0 for no limit.
    maxmemory: usize = Size(0, MAX), "0";
    /// What to evict at maxmemory: noeviction, allkeys-lru, allkeys-lfu, allkeys-random,
    /// volatile-lru, volatile-lfu, volatile-random or volatile-ttl.
    maxmemory_policy: MemoryPolicy = MEMORY_POLICIES, "noeviction";
    /// How carefully victims are chosen: twice this many keys are looked at for each.
    maxmemory_samples: usize = Int(1, 64), "5";
    /// How long a write may evict before other clients have their turn, in steps of 25 microseconds.
    maxmemory_eviction_tenacity: u32 = Int(0, 100), "10";
    /// Most memory for all clients' buffers, as a size or a percentage of maxmemory; 0 for an
    /// eighth of maxmemory, and that only while memory is full.
    maxmemory_clients: Portion = SizeOrPercentage, "0";
    /// The higher, the more uses it takes to raise a key's LFU counter.
    lfu_log_factor: u32 = Int(0, MAX_INT), "10";
    /// Minutes in which LFU counters fall by one; 0 for never.
    lfu_decay_time: u32 = Int(0, MAX_INT), "1";
    /// A replica leaves eviction to its primary. Only yes is accepted.
    replica_ignore_maxmemory: () = Choice(&[("yes", ())]), "yes", ["slave-ignore-maxmemory"];
    /// FLUSHDB and FLUSHALL free memory in the background, unless given SYNC.
    lazyfree_lazy_user_flush: bool = YesNo, "yes";
    /// Has no effect: a large collection that is deleted is always freed in the background.
    lazyfree_lazy_user_del: bool = YesNo, "yes";
    /// Has no effect: a large collection that is overwritten is always freed in the background.
    lazyfree_lazy_server_del: bool = YesNo, "yes";
    /// Has no effect: a large collection that expires is always freed in the background.
    lazyfree_lazy_expire: bool = YesNo, "yes";
    /// Has no effect: a large collection that is evicted is always freed in the background.
    lazyfree_lazy_eviction: bool = YesNo, "yes";

    // Scripts

    /// Milliseconds that a script may run before other clients are answered BUSY; 0 for ever.
    busy_reply_threshold: u64 = Int(0, MAX), "5000", ["lua-time-limit"];
    /// Most memory in each Lua interpreter: one runs scripts and one functions.
    lua_memory_limit: usize = Size(1 << 20, 2 << 30), "1gb";

    // Packed collections

    /// Most fields in a packed hash.
    hash_max_listpack_entries: usize = Int(0, MAX), "512", ["hash-max-ziplist-entries"];
    /// Longest field or value in a packed hash.
    hash_max_listpack_value: usize = Size(0, MAX), "64", ["hash-max-ziplist-value"];
    /// Has no effect: a list sizes its own blocks.
    list_max_listpack_size: i64 = Int(-MAX_INT - 1, MAX_INT), "-2", ["list-max-ziplist-size"];
    /// Has no effect: a list's blocks are never compressed.
    list_compress_depth: usize = Int(0, MAX_INT), "0";
    /// Most members in a packed set of integers.
    set_max_intset_entries: usize = Int(0, MAX), "512";
    /// Most members in any other packed set.
    set_max_listpack_entries: usize = Int(0, MAX), "128";
    /// Longest member of a packed set.
    set_max_listpack_value: usize = Size(0, MAX), "64";
    /// Most members in a packed sorted set.
    zset_max_listpack_entries: usize = Int(0, MAX), "128", ["zset-max-ziplist-entries"];
    /// Longest member of a packed sorted set.
    zset_max_listpack_value: usize = Size(0, MAX), "64", ["zset-max-ziplist-value"];
    /// Most bytes in a block of a stream; 0 for no limit.
    stream_node_max_bytes: usize = Size(0, MAX), "4096";
    /// Most entries in a block of a stream; 0 for no limit.
    stream_node_max_entries: usize = Int(0, MAX), "100";
    /// Size at which a HyperLogLog changes from its sparse form to its dense one.
    hll_sparse_max_bytes: usize = Size(0, MAX), "3000";

    // Persistence

    /// Pairs of seconds and changes: take a snapshot once both have passed since the last. "" for never.
    save: Vec<SaveRule> = SaveRules, "3600 1 300 100 60 10000", WORDS | REPEATS;
    /// Name of the snapshot file, in `dir`.
    dbfilename: String = FileName, "dump.rdb", PROTECTED;
    /// Compress strings in snapshots and in DUMP's payloads.
    rdbcompression: bool = YesNo, "yes";
    /// End snapshots with a checksum.
    rdbchecksum: bool = YesNo, "yes";
    /// Load a snapshot without its keys of types that Cubby lacks, instead of refusing it.
    rdb_skip_unsupported: bool = YesNo, "no";
    /// Refuse writes while there are save rules and the last snapshot has failed.
    stop_writes_on_bgsave_error: bool = YesNo, "yes";
    /// Keep an append-only log, and start from it instead of the snapshot file.
    appendonly: bool = YesNo, "no";
    /// When the log is synced to the disk: always (before each reply), everysec or no.
    appendfsync: Fsync = FSYNC_POLICIES, "everysec";
    /// Name of the log's folder, in `dir`.
    appenddirname: String = FileName, "appendonlydir", FIXED;
    /// What the names of the log's files start with.
    appendfilename: String = FileName, "appendonly.aof", FIXED;
    /// Cut a torn tail off the log with a warning, instead of refusing to start.
    aof_load_truncated: bool = YesNo, "yes";
    /// Note the time in the log, so that redis-check-aof can cut it back to a moment.
    aof_timestamp_enabled: bool = YesNo, "no";
    /// Has no effect: a rewrite always writes its base as a snapshot.
    aof_use_rdb_preamble: bool = YesNo, "yes";
    /// Do not sync the log while a snapshot or a rewrite is being written.
    no_appendfsync_on_rewrite: bool = YesNo, "no";
    /// Rewrite the log once it has grown by so many percent since the last time; 0 for never.
    auto_aof_rewrite_percentage: u64 = Int(0, MAX_INT), "100";
    /// Size up to which the log is not rewritten for its growth.
    auto_aof_rewrite_min_size: u64 = Size(0, MAX), "64mb";

    // Replication

    /// Host and port of a primary to follow. While the server runs, use the REPLICAOF command.
    replicaof: Option<Address> = Primary, "", FIXED | WORDS, ["slaveof"];
    /// Password to give the primary.
    masterauth: String = Text, "", SECRET, ["primaryauth"];
    /// User to log in to the primary as.
    masteruser: String = Text, "", ["primaryuser"];
    /// Refuse clients' writes on a replica.
    replica_read_only: bool = YesNo, "yes", ["slave-read-only"];
    /// Answer from the data at hand while the link to the primary is down.
    replica_serve_stale_data: bool = YesNo, "yes", ["slave-serve-stale-data"];
    /// Sentinel promotes the replica with the lowest priority, but never one with 0.
    replica_priority: u32 = Int(0, MAX_INT), "100", ["slave-priority"];
    /// Let Sentinel tell clients of this replica.
    replica_announced: bool = YesNo, "yes";
    /// Host that the primary lists this replica under; empty for the one it sees.
    replica_announce_ip: String = Text, "", ["slave-announce-ip"];
    /// Port that the primary lists this replica under; 0 for the one it listens on.
    replica_announce_port: u16 = Int(0, 65535), "0", ["slave-announce-port"];
    /// How much of the stream is kept for replicas that reconnect.
    repl_backlog_size: usize = Size(1, MAX), "1mb";
    /// Seconds without replicas after which a primary frees the backlog; 0 for never.
    repl_backlog_ttl: u64 = Int(0, MAX), "3600";
    /// Seconds of silence after which either side gives a link up.
    repl_timeout: u64 = Int(1, MAX_INT), "60";
    /// Seconds between a primary's pings.
    repl_ping_replica_period: u64 = Int(1, MAX_INT), "10", ["repl-ping-slave-period"];
    /// Refuse writes while fewer replicas than this are good.
    min_replicas_to_write: usize = Int(0, MAX_INT), "0", ["min-slaves-to-write"];
    /// A good replica has acknowledged within so many seconds; 0 turns the check off.
    min_replicas_max_lag: u64 = Int(0, MAX_INT), "10", ["min-slaves-max-lag"];
    /// Seconds that a shutdown waits for replicas to catch up.
    shutdown_timeout: u64 = Int(0, MAX_INT), "10";
}

impl Settings {
    /// Where the file `name` is: a relative one is inside `dir`.
    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.join(name)
    }

    /// Replaces 0, which asks for a default, in `threads` and `shards`.
    pub(crate) fn choose_parallelism(&mut self) {
        if self.threads == 0 {
            self.threads = std::thread::available_parallelism().map_or(1, usize::from).min(8);
        }
        if self.shards == 0 {
            self.shards = (2 * self.threads).next_power_of_two().clamp(4, 64);
        }
    }

    /// Checks what no single row can.
    pub(crate) fn validate(&self) -> Result<(), String> {
        if self.shards != 0 && !self.shards.is_power_of_two() {
            return Err(format!("shards must be a power of two, not {}", self.shards));
        }
        Ok(())
    }
}
