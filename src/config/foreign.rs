//! Directives of Redis and Valkey that are not settings of Cubby.

use crate::text::glob_matches;

/// What to do about a directive that is not in the table of settings.
pub(super) enum Verdict {
    /// It tunes something that Cubby lacks: warn and go on.
    Meaningless,
    /// Going on without it would put data or access at risk.
    Refused(&'static str),
    Unknown,
}

/// Directives that promise security or durability: the pattern, the values that promise nothing,
/// and why any other is refused.
const REFUSED: &[(&str, &[&str], &str)] = &[
    ("rename-command", &[], "commands cannot be renamed; deny them with ACL rules"),
    ("loadmodule", &[], "Cubby does not load modules"),
    ("cluster-enabled", &["no"], "Cubby has no cluster mode"),
    ("unixsocketgroup", &[""], "set the group on the socket's folder instead"),
    ("bind-source-addr", &[""], "outgoing connections use the system's choice of address"),
    ("socket-mark-id", &["0"], "sockets are not marked"),
    ("rdb-del-sync-files", &["no"], "Cubby never deletes a snapshot"),
    ("shutdown-on-sig*", &["default"], "a signal always acts as a plain SHUTDOWN"),
    ("tls-auto-reload-interval", &["0"], "certificates are read again on CONFIG SET only"),
    ("tls-*key-file-pass", &[""], "private keys must be stored unencrypted"),
    ("tls-ciphers", &["", "default"], "TLS 1.2 always uses ECDHE with AES-GCM or ChaCha20"),
    ("tls-cluster", &["no"], "MIGRATE does not use TLS"),
    ("tls-auth-clients-user", &["off"], "a certificate does not log a client in; use AUTH"),
];

/// Patterns of the directives that are safe to go on without.
const MEANINGLESS: &str = "
    active-defrag-* activedefrag activerehashing active-expire-effort jemalloc-bg-thread
    *-lazy-flush hz dynamic-hz io-threads* prefetch-batch-max-size hash-seed
    sanitize-dump-payload max-new-*-per-cycle events-per-io-thread
    always-show-logo set-proc-title proc-title-template locale-collate supervised syslog-*
    crash-*-enabled hide-user-data-from-log log-timestamp-format ignore-warnings
    oom-score-adj* disable-thp *cpulist mptcp rdma-* availability-zone cluster-*
    extended-redis-compatibility enable-debug-command enable-module-command commandlog-*
    propagation-error-behavior dual-channel-replication-enabled import-mode
    tls-dh-params-file tls-session-cache-*
    rdb-key-save-delay key-load-delay rdb-version-check *-incremental-fsync aof-disable-auto-gc
    repl-diskless-* repl-disable-tcp-nodelay repl-mptcp replica-full-sync-buffer-limit
    replica-ignore-disk-write-errors slot-migration-* vset-force-single-threaded-execution
";

pub(super) fn judge(name: &str, value: &str) -> Verdict {
    let names_it = |pattern: &str| glob_matches(pattern.as_bytes(), name.as_bytes());
    match REFUSED.iter().find(|(pattern, ..)| names_it(pattern)) {
        Some((_, harmless, _)) if harmless.iter().any(|text| text.eq_ignore_ascii_case(value)) => {
            Verdict::Meaningless
        }
        Some((.., reason)) => Verdict::Refused(reason),
        None if MEANINGLESS.split_whitespace().any(names_it) => Verdict::Meaningless,
        None => Verdict::Unknown,
    }
}
