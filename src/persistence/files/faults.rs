//! Makes the disk fail for the data files under one folder, so that tests can run side by side.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// So many more bytes fit. The write that reaches the limit is cut short, and later ones fail.
    FullAfter(usize),
    Sync,
    Rename,
    /// Writes wait until the disk recovers.
    Stall,
}

static FAULTS: Mutex<Vec<(PathBuf, Fault)>> = Mutex::new(Vec::new());

/// The disk recovers when this is dropped.
pub(crate) struct Injected(PathBuf);

pub(crate) fn inject(folder: &Path, fault: Fault) -> Injected {
    FAULTS.lock().push((folder.into(), fault));
    Injected(folder.into())
}

impl Drop for Injected {
    fn drop(&mut self) {
        FAULTS.lock().retain(|(folder, _)| *folder != self.0);
    }
}

pub(super) fn check(path: &Path, step: Fault) -> io::Result<()> {
    match FAULTS.lock().iter().any(|(folder, fault)| path.starts_with(folder) && *fault == step) {
        true => Err(io::Error::from_raw_os_error(libc::EIO)),
        false => Ok(()),
    }
}

/// How many of `wanted` bytes may be written.
pub(super) fn room(path: &Path, mut wanted: usize) -> io::Result<usize> {
    while check(path, Fault::Stall).is_err() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    for (folder, fault) in FAULTS.lock().iter_mut() {
        match fault {
            _ if !path.starts_with(folder) => {}
            Fault::FullAfter(0) => return Err(io::Error::from_raw_os_error(libc::ENOSPC)),
            Fault::FullAfter(left) => {
                wanted = wanted.min(*left);
                *left -= wanted;
            }
            _ => {}
        }
    }
    Ok(wanted)
}
