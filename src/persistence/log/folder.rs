//! The log's folder: its lock, its manifest, and the making and removing of its files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::manifest::{Entry, Manifest};
use crate::config::Settings;
use crate::persistence::files::{DataFile, Lock, Replacement, sync_folder_of};

/// No other server writes the folder while this lives. It need not exist yet.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    /// What the names of the files start with.
    pub(super) stem: String,
    _lock: Lock,
}

/// An incremental file, open for appending.
pub(super) struct Increment {
    pub(super) file: DataFile,
    _folder: Arc<Folder>,
}

/// Puts the name of a file before what went wrong with it.
pub(super) fn naming(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

impl Folder {
    pub(super) fn claim(settings: &Settings) -> io::Result<Self> {
        let path = settings.path(&settings.appenddirname);
        let lock = Lock::acquire(&path).map_err(naming(&path))?;
        Ok(Self { path, stem: settings.appendfilename.clone(), _lock: lock })
    }

    pub(super) fn path_of(&self, entry: &Entry) -> PathBuf {
        self.path.join(&entry.name)
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    /// While it is there and the manifest is not, the log has never been whole.
    fn draft_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest.tmp", self.stem))
    }

    /// An empty one if there is none.
    pub(super) fn read_manifest(&self) -> io::Result<Manifest> {
        let path = self.manifest_path();
        match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Manifest::default()),
            read => Manifest::parse(&read.map_err(naming(&path))?)
                .map_err(|cause| io::Error::other(format!("{}, {cause}", path.display()))),
        }
    }

    /// After an error either manifest may be in place, so the files of both must stay.
    pub(super) fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        let mut file = Replacement::create(&self.manifest_path())?;
        file.write_all(manifest.to_string().as_bytes())?;
        file.commit()
    }

    /// Makes ready for a log that has no manifest yet.
    pub(super) fn create(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        File::create(self.draft_path())?;
        sync_folder_of(&self.path)
    }

    /// For a folder without a manifest: fails if it seems to have lost one.
    pub(super) fn check_unused(&self) -> io::Result<()> {
        match self.data_files().next().filter(|_| !self.draft_path().exists()) {
            Some(name) => Err(io::Error::other(format!(
                "{} is missing, but {name} is there; restore it, or move the folder away",
                self.manifest_path().display()
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn open_increment(self: &Arc<Self>, entry: &Entry) -> io::Result<Increment> {
        let file = DataFile::open(&self.path_of(entry), File::options().append(true).create(true))?;
        Ok(Increment { file, _folder: self.clone() })
    }

    /// The file is empty and on the disk, so that a manifest may list it.
    pub(super) fn create_increment(self: &Arc<Self>, entry: &Entry) -> io::Result<Increment> {
        let path = self.path_of(entry);
        _ = fs::remove_file(&path);
        let increment = self.open_increment(entry)?;
        increment.file.sync()?;
        sync_folder_of(&path)?;
        Ok(increment)
    }

    /// Removes the files of `old`, and those that a crash left, unless `new` lists them.
    pub(super) fn remove_replaced(&self, old: &Manifest, new: &Manifest) {
        let listed = old.files().chain(&old.history).map(|entry| entry.name.clone());
        for name in listed.chain(self.data_files()) {
            if new.files().all(|entry| entry.name != name)
                && let Err(error) = fs::remove_file(self.path.join(&name))
                && error.kind() != io::ErrorKind::NotFound
            {
                tracing::warn!("Cannot remove {name} from {}: {error}", self.path.display());
            }
        }
    }

    /// The names in the folder that a rewrite could have given.
    fn data_files(&self) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).filter(|name| {
            let rest = name.strip_prefix(&self.stem).and_then(|rest| rest.strip_prefix('.'));
            rest.and_then(|rest| rest.split_once('.')).is_some_and(|(sequence, suffix)| {
                sequence.parse::<u64>().is_ok()
                    && matches!(suffix, "base.rdb" | "base.aof" | "base.rdb.tmp" | "incr.aof")
            })
        })
    }
}
