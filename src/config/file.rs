//! Reads a redis.conf-style file into directives, however its editor saved it, and replaces it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::load::{ConfigError, Directive};
use crate::text::{glob_matches, split_words};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// The directives of the file at `path`, in order.
pub(super) fn directives(path: &Path) -> Result<Vec<Directive>, ConfigError> {
    let text = read_text(path).map_err(|cause| ConfigError::new(path.display(), cause))?;
    directives_in(&text, path)
}

pub(super) fn directives_in(text: &str, path: &Path) -> Result<Vec<Directive>, ConfigError> {
    let mut directives = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let place = format!("{}:{}", path.display(), index + 1);
        let mut words = line_words(line).map_err(|cause| ConfigError::new(&place, cause))?;
        if !words.is_empty() {
            let name = words.remove(0).to_ascii_lowercase();
            directives.push(Directive { place, name, words });
        }
    }
    Ok(directives)
}

/// The words of a line; none for a comment.
pub(super) fn line_words(line: &str) -> Result<Vec<String>, &'static str> {
    // Files joined end to end keep a byte-order mark at the start of each part.
    let line = line.trim_start_matches('\u{feff}').trim();
    if line.starts_with('#') {
        return Ok(Vec::new());
    }
    let words = split_words(line.as_bytes()).ok_or("unbalanced quotes")?;
    let text = |word| String::from_utf8(word).ok().filter(|word| !word.contains('\u{fffd}'));
    let words: Option<_> = words.into_iter().map(text).collect();
    words.ok_or("the line is not valid Unicode; save the file as UTF-8")
}

/// The file's text, with `\n` between lines. What does not decode becomes U+FFFD, so that a legacy
/// code page does no harm in comments.
pub(crate) fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(too_large());
    }
    Ok(decode(&bytes))
}

pub(super) fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    // A directive or comment starts with an ASCII character, so a zero byte beside it means UTF-16.
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Makes `text` the file's content, all at once and durably, keeping its permissions. A symbolic
/// link is written through. Callers take turns on one file.
pub(crate) fn replace_text(path: &Path, text: &str) -> io::Result<()> {
    if text.len() as u64 > MAX_FILE_BYTES {
        return Err(too_large());
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let temporary = path.with_added_extension(format!("{}.tmp", std::process::id()));
    // In a container, a run that crashed had the same process id.
    let _ = fs::remove_file(&temporary);
    let replace = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&temporary)?;
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().unwrap_or(Path::new("/")))?.sync_all()
    };
    replace().inspect_err(|_| drop(fs::remove_file(&temporary)))
}

fn too_large() -> io::Error {
    io::Error::other("a configuration or ACL file may be at most 16 MB")
}

/// The files that an `include` names, in order: its last part may hold wildcards.
pub(super) fn included(pattern: &Path) -> Vec<PathBuf> {
    let name = pattern.file_name().unwrap_or_default().as_encoded_bytes();
    let Some(folder) = pattern.parent().filter(|_| name.iter().any(|byte| b"*?[".contains(byte)))
    else {
        return vec![pattern.into()];
    };
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries
        .filter(|entry| {
            let candidate = entry.file_name().into_encoded_bytes();
            !candidate.starts_with(b".") && glob_matches(name, &candidate)
        })
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}
