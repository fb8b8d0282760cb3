//! The fuzz target for the log's files.

use std::io::BufReader;

use super::manifest::Manifest;
use super::reader::{Commands, Fault, Reader};
use crate::commands::framework::resolve_recorded;

/// Reads the bytes as a manifest, which must survive being written, and as commands. Those before
/// the first fault must be sound by themselves, since a torn tail is cut off there.
pub fn log(input: &[u8]) {
    if let Ok(manifest) = Manifest::parse(input) {
        let rewritten = Manifest::parse(manifest.to_string().as_bytes());
        assert_eq!(
            rewritten.map(|it| (it.base, it.increments)),
            Ok((manifest.base, manifest.increments))
        );
    }
    let (commands, whole_bytes, _) = read(input, input.len().max(1));
    let (again, _, outcome) = read(&input[..whole_bytes], 3);
    assert!(outcome.is_ok() && again.len() == commands.len());
    for index in 0..commands.len() {
        assert_eq!(again.args(index), commands.args(index));
        _ = resolve_recorded(&mut commands.args(index));
    }
}

fn read(file: &[u8], buffer_bytes: usize) -> (Commands, usize, Result<bool, Fault>) {
    let mut reader =
        Reader::new(BufReader::with_capacity(buffer_bytes, file), 0, file.len() as u64);
    let mut commands = Commands::default();
    loop {
        let whole_bytes = reader.offset as usize;
        match reader.read(&mut commands) {
            Ok(true) => {}
            outcome => return (commands, whole_bytes, outcome),
        }
    }
}
