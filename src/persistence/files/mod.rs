//! Writing files so that a crash leaves the old or the new, and keeping other servers off them.

#[cfg(test)]
pub(crate) mod faults;

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::commands::framework::Shared;

/// A long file is synced as it grows, so that the last sync does not stall the whole disk.
const SYNC_EVERY_BYTES: usize = 32 << 20;

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// An open file of data. Tests can make it fail: see `faults`.
pub(crate) struct DataFile {
    file: File,
    path: PathBuf,
}

impl DataFile {
    pub(crate) fn open(path: &Path, options: &fs::OpenOptions) -> io::Result<Self> {
        Ok(Self { file: options.open(path)?, path: path.into() })
    }

    /// Returns once what was written is on the disk.
    pub(crate) fn sync(&self) -> io::Result<()> {
        #[cfg(test)]
        faults::check(&self.path, faults::Fault::Sync)?;
        self.file.sync_data()
    }

    pub(crate) fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }
}

impl Write for &DataFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        #[cfg(test)]
        let bytes = &bytes[..faults::room(&self.path, bytes.len())?];
        (&self.file).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Makes the creation, renaming or removal of `path` survive a crash.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

/// A file that takes the place of another only once it is whole. Dropping it leaves no trace.
///
/// Its temporary name is the target's plus `.tmp`, so hold the [`Lock`] that covers the target.
pub(crate) struct Replacement {
    file: DataFile,
    target: PathBuf,
    unsynced_bytes: usize,
    is_in_place: bool,
}

impl Replacement {
    pub(crate) fn create(target: &Path) -> io::Result<Self> {
        Self::remove_leftover(target);
        let file = DataFile::open(
            &with_suffix(target, ".tmp"),
            File::options().write(true).create_new(true),
        )?;
        // The operator may have closed the old file to other users.
        if let Some(old) = fs::metadata(target).ok().filter(fs::Metadata::is_file) {
            _ = file.file.set_permissions(old.permissions());
        }
        Ok(Self { file, target: target.into(), unsynced_bytes: 0, is_in_place: false })
    }

    /// Removes what a crash left of a replacement for `target`.
    pub(crate) fn remove_leftover(target: &Path) {
        _ = fs::remove_file(with_suffix(target, ".tmp"));
    }

    /// Syncs the file, renames it and syncs its folder.
    pub(crate) fn commit(mut self) -> io::Result<()> {
        self.file.sync()?;
        #[cfg(test)]
        faults::check(&self.target, faults::Fault::Rename)?;
        fs::rename(&self.file.path, &self.target)?;
        self.is_in_place = true;
        sync_folder_of(&self.target)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced_bytes >= SYNC_EVERY_BYTES {
            self.file.sync()?;
            self.unsynced_bytes = 0;
        }
        (&self.file).write(bytes).inspect(|written| self.unsynced_bytes += written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if !self.is_in_place {
            _ = fs::remove_file(&self.file.path);
        }
    }
}

/// The sole right to write a file or a folder, through a lock on its name plus `.lock`. The kernel
/// releases it however the process ends.
pub(crate) struct Lock {
    file: File,
    path: PathBuf,
}

impl Lock {
    /// Fails with [`io::ErrorKind::ResourceBusy`] if another server has the lock.
    pub(crate) fn acquire(guarded: &Path) -> io::Result<Self> {
        let path = with_suffix(guarded, ".lock");
        loop {
            let file = File::options().append(true).create(true).open(&path)?;
            file.try_lock().map_err(|error| match error {
                TryLockError::Error(error) => error,
                TryLockError::WouldBlock => {
                    io::Error::new(io::ErrorKind::ResourceBusy, "another server is using it")
                }
            })?;
            // Its last holder may have removed the file after it was opened here.
            let lock = Self { file, path: path.clone() };
            if lock.covers(guarded) {
                return Ok(lock);
            }
        }
    }

    /// Whether this is the lock for `guarded`, and its file is still there.
    pub(crate) fn covers(&self, guarded: &Path) -> bool {
        self.is_named(&with_suffix(guarded, ".lock"))
    }

    fn is_named(&self, path: &Path) -> bool {
        let identity =
            |found: io::Result<fs::Metadata>| found.ok().map(|file| (file.dev(), file.ino()));
        identity(fs::metadata(path))
            .is_some_and(|named| identity(self.file.metadata()) == Some(named))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_named(&self.path) {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// A file without a name, which goes when it is closed.
fn unnamed(folder: &Path) -> io::Result<File> {
    let path = folder.join(format!("cubby-{}.tmp", Shared::random_id()));
    let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
    fs::remove_file(path)?;
    Ok(file)
}

/// An unnamed file in `folder`, or else in the system's folder for such files: a server that only
/// replicates may have no folder of its own that it can write to.
pub(crate) fn scratch(folder: &Path) -> io::Result<File> {
    unnamed(folder).or_else(|_| unnamed(&std::env::temp_dir()))
}
