//! Loads a log when the server starts. No file changes unless all of them load.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use smallvec::SmallVec;

use super::folder::{Folder, Increment, naming};
use super::manifest::{Entry, Manifest};
use super::reader::{Commands, Fault, Reader};
use crate::commands::framework::{
    Arg, ClientFlags, Session, Shared, Targets, call_together, cannot_apply, resolve_recorded,
};
use crate::persistence::files::sync_folder_of;
use crate::persistence::load::{Expired, Loading};
use crate::protocol::Reply;
use crate::store::ShardSet;

const READ_BUFFER_BYTES: usize = 64 << 10;
const REPORT_EVERY_BYTES: u64 = 256 << 10;

/// A log that has been loaded, and is ready to go on.
pub(super) struct Replayed {
    pub(super) increment: Increment,
    pub(super) increment_bytes: u64,
    pub(super) earlier_bytes: u64,
}

/// `None` if there is no log. Keys must not expire meanwhile.
pub(super) fn replay(
    server: &Arc<Shared>,
    folder: &Arc<Folder>,
    loading: &mut Loading,
) -> io::Result<Option<Replayed>> {
    let mut manifest = folder.read_manifest()?;
    let single_file = find_single_file(server, folder, &manifest);
    let paths = match &single_file {
        Some(path) => vec![path.clone()],
        None if manifest.is_empty() => return folder.check_unused().map(|()| None),
        None => manifest.files().map(|entry| folder.path_of(entry)).collect(),
    };
    let size_of = |path: &PathBuf| Ok(fs::metadata(path).map_err(naming(path))?.len());
    let mut sizes = paths.iter().map(size_of).collect::<io::Result<Vec<_>>>()?;
    loading.expect_bytes(sizes.iter().sum());

    let last = sizes.iter().rposition(|&size| size > 0);
    for (index, path) in paths.iter().enumerate() {
        let mut player = Player::new(server, path);
        let Some(whole_bytes) = player.play(sizes[index], loading)? else { continue };
        if Some(index) != last {
            return Err(player.error(whole_bytes, format!("{}, but is not the last", Fault::Torn)));
        }
        if !server.settings.current().aof_load_truncated {
            let cause = format!("{}; `aof-load-truncated yes` cuts that off", Fault::Torn);
            return Err(player.error(whole_bytes, cause));
        }
        cut(path, whole_bytes, sizes[index]).map_err(naming(path))?;
        sizes[index] = whole_bytes;
    }

    let increment_bytes = if manifest.increments.is_empty() { 0 } else { sizes[sizes.len() - 1] };
    let earlier_bytes = sizes.iter().sum::<u64>() - increment_bytes;
    if let Some(path) = single_file {
        manifest = adopt(folder, &path).map_err(naming(&path))?;
    }
    let increment = last_increment(folder, manifest).map_err(naming(&folder.path))?;
    Ok(Some(Replayed { increment, increment_bytes, earlier_bytes }))
}

/// The log as Redis 6 kept it, unless it has been moved into the folder.
fn find_single_file(server: &Shared, folder: &Folder, manifest: &Manifest) -> Option<PathBuf> {
    let is_half_moved = manifest.files().map(|entry| &entry.name).eq([&folder.stem])
        && !folder.path.join(&folder.stem).exists();
    let path = server.settings.current().path(&folder.stem);
    ((manifest.is_empty() || is_half_moved) && path.is_file()).then_some(path)
}

/// Makes a single file the base of the folder. The manifest comes first, as in Redis, so that either
/// server can finish the move after a crash.
fn adopt(folder: &Folder, path: &Path) -> io::Result<Manifest> {
    let base = Entry { name: folder.stem.clone(), sequence: 1 };
    let (target, manifest) =
        (folder.path_of(&base), Manifest { base: Some(base), ..Manifest::default() });
    folder.create()?;
    folder.write_manifest(&manifest)?;
    fs::rename(path, &target)?;
    sync_folder_of(&target)?;
    sync_folder_of(path)?;
    tracing::info!("Moved {} into {}", path.display(), folder.path.display());
    Ok(manifest)
}

fn last_increment(folder: &Arc<Folder>, mut manifest: Manifest) -> io::Result<Increment> {
    if let Some(entry) = manifest.increments.last() {
        return folder.open_increment(entry);
    }
    let entry = manifest.next_increment(&folder.stem);
    let increment = folder.create_increment(&entry)?;
    manifest.increments.push(entry);
    folder.write_manifest(&manifest)?;
    Ok(increment)
}

fn cut(path: &Path, whole_bytes: u64, file_bytes: u64) -> io::Result<()> {
    tracing::warn!(
        "{} has a torn tail: cutting off {} bytes at offset {whole_bytes}",
        path.display(),
        file_bytes - whole_bytes
    );
    let file = File::options().write(true).open(path)?;
    file.set_len(whole_bytes)?;
    file.sync_all()
}

/// Loads one file: a snapshot, commands, or the first followed by the second.
struct Player<'a> {
    server: &'a Arc<Shared>,
    path: &'a Path,
    session: Session,
    reply: Reply,
}

impl<'a> Player<'a> {
    fn new(server: &'a Arc<Shared>, path: &'a Path) -> Self {
        let mut session = Session::internal(server);
        session.propagates_to = Targets::empty();
        // Old logs hold scripts, whose commands must not be refused.
        session.client.set_flags(ClientFlags::PRIMARY, true);
        Self { server, path, session, reply: Reply::default() }
    }

    fn error(&self, offset: u64, cause: impl std::fmt::Display) -> io::Error {
        io::Error::other(format!("{}, at offset {offset}: {cause}", self.path.display()))
    }

    /// If the file has a torn tail, gives the offset of that.
    fn play(&mut self, file_bytes: u64, loading: &mut Loading) -> io::Result<Option<u64>> {
        let file = File::open(self.path).map_err(naming(self.path))?;
        let mut source = BufReader::with_capacity(READ_BUFFER_BYTES, file);
        let opening = source.fill_buf().map_err(naming(self.path))?;
        let mut reported = 0;
        // A base in command form may be empty, but a snapshot that has lost its bytes must not pass.
        let is_named_snapshot = self.path.to_string_lossy().ends_with(".base.rdb");
        if is_named_snapshot || opening.starts_with(b"REDIS") || opening.starts_with(b"VALKEY") {
            let loaded = loading.snapshot(&mut source, Expired::Keep);
            reported = loaded.map_err(|error| self.error(error.offset, error.cause))?.bytes;
        }
        let (mut reader, mut commands) =
            (Reader::new(source, reported, file_bytes), Commands::default());
        while reader.offset < file_bytes {
            let start = reader.offset;
            match self.read_unit(&mut reader, &mut commands)? {
                Some(unit) => self.apply(&commands, unit)?,
                None => return Ok(Some(start)),
            }
            if reader.offset - reported >= REPORT_EVERY_BYTES || reader.offset == file_bytes {
                if !loading.advance(reader.offset - reported) {
                    return Err(self.error(reader.offset, "loading was called off"));
                }
                reported = reader.offset;
            }
        }
        Ok(None)
    }

    /// Reads a command or a transaction, and says which of `commands` to apply. `None` if it is torn.
    fn read_unit(
        &self,
        reader: &mut Reader<impl BufRead>,
        commands: &mut Commands,
    ) -> io::Result<Option<Range<usize>>> {
        commands.clear();
        loop {
            let (index, offset) = (commands.len(), reader.offset);
            match reader.read(commands) {
                Ok(true) => {}
                Ok(false) if index == 0 && offset < reader.offset => return Ok(Some(0..0)),
                Ok(false) | Err(Fault::Torn) => return Ok(None),
                Err(fault) => return Err(self.error(offset, fault)),
            }
            let mut args = commands.args(index);
            match (index, args[0]) {
                (0, name) if name.is("MULTI") => {}
                (0, _) => return Ok(Some(0..1)),
                (_, name) if name.is("EXEC") => return Ok(Some(1..index)),
                // At once, or a damaged EXEC would pass all that follows off as a torn transaction.
                _ => {
                    resolve_recorded(&mut args)
                        .map_err(|cause| self.error(offset, cannot_apply(&args, cause)))?;
                }
            }
        }
    }

    fn apply(&mut self, commands: &Commands, unit: Range<usize>) -> io::Result<()> {
        let (server, mut shards) = (self.server, ShardSet::NONE);
        let mut steps = SmallVec::<[_; 1]>::new();
        for index in unit.clone() {
            let mut args = commands.args(index);
            let command = resolve_recorded(&mut args)
                .map_err(|cause| self.error(commands.offset(index), cannot_apply(&args, cause)))?;
            shards |= command.shards_needed(server, &self.session, &args);
            steps.push((command, args));
        }
        let mut txn = server.store.lock(shards, server.store.now_ms());
        txn.ignore_deadlines();
        self.reply.buffer().clear();
        let outcome = call_together(server, &mut self.session, &mut txn, &mut self.reply, &steps);
        outcome.map_err(|(index, error)| {
            let cause = cannot_apply(&steps[index].1, error.text());
            self.error(commands.offset(unit.start + index), cause)
        })
    }
}
