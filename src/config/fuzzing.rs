//! The fuzz target for configuration files.

use super::{Config, SETTINGS, file};

/// Reads a file of these bytes. Each setting that it gives must take back what CONFIG GET shows.
pub fn config(input: &[u8]) {
    let Ok(directives) = file::directives_in(&file::decode(input), "fuzzed".as_ref()) else {
        return;
    };
    // That would read whatever file the bytes happen to name.
    if directives.iter().any(|directive| directive.name == "include") {
        return;
    }
    let Ok(Config { mut settings, given, .. }) = Config::from_directives(directives) else {
        return;
    };
    for setting in SETTINGS.iter().filter(|setting| given.contains(&setting.name())) {
        let shown = (setting.get)(&settings);
        assert_eq!((setting.set)(&mut settings, &shown), Ok(()), "{} {shown:?}", setting.name());
        assert_eq!((setting.get)(&settings), shown);
    }
}
