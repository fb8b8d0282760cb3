//! `cubby estimate`: loads a dump into a real store, and reports what that took.

mod progress;
mod report;

use std::error::Error;
use std::fs::File;
use std::io::{self, BufReader, Write};
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::config::{Config, Settings};
use crate::memory;
use crate::persistence::load::{Expired, Loaded, read_snapshot};
use crate::store::{Clock, ShardSet, Store};
use progress::ProgressBar;
use report::{Report, Source};

const READ_BUFFER_BYTES: usize = 256 << 10;
/// The most that a server can have. Empty ones cost nothing.
const DATABASES: usize = 4096;

fn command() -> Command {
    let option = |name: &'static str, help: &'static str| Arg::new(name).long(name).help(help);
    Command::new("estimate")
        .bin_name("cubby estimate")
        .about("Loads a dump of Redis or Valkey, and shows the memory that Cubby needs for it")
        .arg(Arg::new("DUMP").required(true).help("An RDB file. It is only read"))
        .arg(option("json", "Print JSON instead of tables").action(ArgAction::SetTrue))
        .arg(
            option("shapes", "How many key shapes to list")
                .value_name("COUNT")
                .value_parser(value_parser!(usize))
                .default_value("20"),
        )
        .arg(
            option("keep-expired", "Count keys that have expired since the dump was made")
                .action(ArgAction::SetTrue),
        )
        .arg(
            option("rdb-skip-unsupported", "Leave out keys of types that Cubby cannot hold")
                .value_parser(["yes", "no"]),
        )
        .arg(option("config", "Load with this configuration file's settings").value_name("FILE"))
}

pub(super) fn run(args: &[String]) -> Result<(), String> {
    let options = command().get_matches_from(args);
    let config = Config::from_args(options.get_one::<String>("config"));
    let mut settings = config.map_err(|error| error.to_string())?.settings;
    settings.choose_parallelism();
    if let Some(answer) = options.get_one::<String>("rdb-skip-unsupported") {
        settings.rdb_skip_unsupported = answer == "yes";
    }
    let path: &String = options.get_one("DUMP").expect("it is required");
    let report = measure(path, &settings, &options).map_err(|error| format!("{path}: {error}"))?;
    let text = if options.get_flag("json") { report.to_json() } else { report.to_string() };
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.to_string()),
        _ => Ok(()),
    }
}

fn measure(
    path: &str,
    settings: &Settings,
    options: &ArgMatches,
) -> Result<Report, Box<dyn Error>> {
    // The clock stands still, so that all figures are of the same keys.
    let now_ms = if options.get_flag("keep-expired") { 0 } else { Clock::system().now_ms() };
    let store = Store::new(settings.shards, DATABASES, Clock::manual(now_ms));
    let loaded = load(path, &store, settings)?;
    // As a server does in its first idle moments.
    while store.maintain(Duration::from_secs(1)) {}
    memory::release_spare();
    let used_bytes = memory::usage().total_bytes();
    let resident_bytes = used_bytes + memory::unmanaged_bytes();

    let txn = store.lock(ShardSet::ALL, now_ms);
    let stats = txn.stats();
    let report = Report {
        source: Source::of(&loaded),
        keys: stats.keys(),
        expired_keys: (loaded.expired_keys + stats.counters.expired_keys) as usize,
        skipped_keys: loaded.skipped_keys as usize,
        used_bytes,
        resident_bytes,
        types: txn.by_kind().largest(usize::MAX),
        shapes: txn.by_shape().largest(*options.get_one("shapes").expect("it has a default")),
    };
    drop(txn);
    // The process is about to end, which is much faster than freeing key by key.
    std::mem::forget(store);
    Ok(report)
}

fn load(path: &str, store: &Store, settings: &Settings) -> Result<Loaded, Box<dyn Error>> {
    let file = File::open(path)?;
    let mut bar = ProgressBar::new(file.metadata()?.len());
    let mut source = BufReader::with_capacity(READ_BUFFER_BYTES, file);
    let advance = &mut |bytes| {
        bar.advance(bytes);
        true
    };
    Ok(read_snapshot(store, settings, &mut source, Expired::Drop, advance)?)
}
