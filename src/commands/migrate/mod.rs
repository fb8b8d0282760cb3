//! MIGRATE. No shard is locked while the other server is asked; writers of the keys wait instead.

mod transfer;

use std::sync::Arc;
use std::time::Duration;

use transfer::{Parcel, Target};

use super::framework::{Caller, KeyHold, Session, Shared, call, check_state, resolve};
use super::prelude::*;
use crate::rdb::payload;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("migrate", -6, migrate).write().category(Category::DANGEROUS).find_keys(find_keys)
        .doc("2.6.0", "Moves or copies keys to another server."),
];

const DEFAULT_TIMEOUT_MS: u64 = 1000;
/// How often a removal that a pause holds back is tried again.
const PAUSE_POLL: Duration = Duration::from_millis(10);
const STOPPING: CommandError = CommandError::fixed("ERR the server is stopping");

struct Options<'a> {
    copy: bool,
    replace: bool,
    credentials: Args<'a>,
    /// The position of the first key, if there is a KEYS option.
    keys_from: Option<usize>,
}

impl<'a> Options<'a> {
    fn parse(args: Args<'a>) -> Result<Self, CommandError> {
        let mut options = Self { copy: false, replace: false, credentials: &[], keys_from: None };
        let mut cursor = Cursor::new(args.get(6..).unwrap_or_default());
        while !cursor.is_empty() && options.keys_from.is_none() {
            if cursor.eat("COPY") {
                options.copy = true;
            } else if cursor.eat("REPLACE") {
                options.replace = true;
            } else if let Some(count) = cursor.eat_one_of(&[("AUTH", 1), ("AUTH2", 2)]) {
                options.credentials = cursor.values(count)?;
            } else if !cursor.eat("KEYS") {
                return Err(CommandError::SYNTAX);
            } else if args[3].is_empty() {
                options.keys_from = Some(args.len() - cursor.rest().len());
            } else {
                return Err(CommandError::err(
                    "When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
        }
        Ok(options)
    }

    fn key_positions(&self, args: Args) -> std::ops::Range<usize> {
        self.keys_from.map_or(3..4, |first| first..args.len())
    }
}

fn find_keys(args: Args, visit: &mut dyn FnMut(usize, Access)) {
    let positions = Options::parse(args).map_or(0..0, |options| options.key_positions(args));
    positions.for_each(|position| visit(position, Access::TAKE));
}

fn migrate(ctx: &mut Context, args: Args) -> Outcome {
    let options = Options::parse(args)?;
    let timeout_ms = args[5].to_i64()?.try_into().ok().filter(|&ms| ms > 0);
    let target = Target {
        host: String::from_utf8_lossy(args[1]).into(),
        port: args[2].to_i64()?.try_into().map_err(|_| CommandError::err("Invalid port"))?,
        db: args[4].to_i64()?,
        timeout: Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS)),
        credentials: options.credentials.iter().map(|word| word.to_vec()).collect(),
        replace: options.replace,
    };
    let mut keys = args[options.key_positions(args)].to_vec();
    keys.sort_unstable();
    keys.dedup();
    let (now_ms, compress) = (ctx.now_ms(), ctx.settings().rdbcompression);
    let pack = |key: &[u8]| {
        let item = ctx.db().read(key)?;
        let ttl_ms =
            item.deadline_ms.map_or(0, |deadline_ms| deadline_ms.saturating_sub(now_ms).max(1));
        Some(Parcel { key: key.to_vec(), ttl_ms, payload: payload::dump(item.value, compress) })
    };
    let parcels: Vec<_> = keys.iter().copied().filter_map(pack).collect();
    if parcels.is_empty() {
        ctx.reply.simple("NOKEY");
        return Ok(());
    }
    if !ctx.may_block() {
        return Err(CommandError::err("MIGRATE is not allowed in a transaction or a script"));
    }
    let (server, db) = (ctx.server.clone(), ctx.session.db);
    let hold = (!options.copy).then(|| KeyHold::new(&server, db, &keys));
    // It goes on if the client hangs up, so that a key that has arrived is removed here.
    let task = ctx.server.runtime.spawn_blocking(move || {
        let mut arrived = Vec::new();
        let sent = target.send(&parcels, &mut arrived);
        let hold = hold.filter(|_| !arrived.is_empty());
        let removed = hold.map_or(Ok(()), |_hold| remove(&server, db, &arrived, compress));
        sent.and(removed)
    });
    let mut reply = Reply::new(ctx.reply.protocol());
    ctx.suspend(async move {
        match task.await.unwrap_or(Err(STOPPING)) {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(error.text()),
        }
        reply
    });
    Ok(())
}

/// Removes the keys that have arrived, but not one that was written by someone who cannot wait.
fn remove(server: &Arc<Shared>, db: usize, arrived: &[&Parcel], compress: bool) -> Outcome {
    let mut session = Session::internal(server);
    session.db = db;
    let mut txn = loop {
        check_state(server, &session, Flags::WRITE, Caller::Exec)?;
        let txn = server.store.transaction(arrived.iter().map(|parcel| &parcel.key));
        // A pause may have begun while the keys were on their way.
        if !server.pause.is_active() {
            break txn;
        }
        drop(txn);
        if server.is_stopping() {
            return Err(STOPPING);
        }
        std::thread::sleep(PAUSE_POLL);
    };
    let (mut request, mut outcome) = (vec![b"DEL".as_slice()], Ok(()));
    for parcel in arrived {
        match txn.db(db).peek(&parcel.key) {
            Some(item) if payload::dump(item.value, compress) != parcel.payload => {
                outcome = Err(CommandError::err(
                    "a key changed during MIGRATE, and is now on both servers",
                ));
            }
            _ => request.push(&parcel.key),
        }
    }
    if request.len() > 1 {
        call(server, &mut session, &mut txn, &mut Reply::default(), resolve(&request)?, &request)?;
    }
    outcome
}
