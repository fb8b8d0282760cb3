//! Loading and rewriting configuration files.

use std::fs;

use super::*;

const SHIPPED: &str = include_str!("../../config/cubby.conf");

fn load(file: impl AsRef<[u8]>, flags: &[&str]) -> Result<Config, String> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.conf");
    fs::write(&path, file).unwrap();
    Config::from_args([&[path.to_str().unwrap()], flags].concat())
        .map_err(|error| error.to_string().replace(dir.path().to_str().unwrap(), ""))
}

fn values(settings: &Settings) -> Vec<String> {
    SETTINGS.iter().map(|setting| (setting.get)(settings)).collect()
}

#[test]
fn the_shipped_file_gives_the_defaults() {
    let config = load(SHIPPED, &[]).unwrap();
    assert_eq!(values(&config.settings), values(&Settings::default()));
    assert!(config.ignored.is_empty());
}

#[test]
fn every_setting_reads_what_it_shows() {
    let mut settings = Settings::default();
    for setting in SETTINGS {
        let shown = (setting.get)(&settings);
        assert_eq!((setting.set)(&mut settings, &shown), Ok(()), "{}", setting.name());
        assert_eq!((setting.get)(&settings), shown);
    }
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let text = "port 7000\n# Caf\u{e9}\nrequirepass \"p\u{e4}ss word\"\nloglevel warning\n";
    let expected = load(text, &[]).unwrap().settings;
    assert_eq!((expected.port, expected.requirepass.as_str()), (7000, "p\u{e4}ss word"));
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let variants: [Vec<u8>; 9] = [
        marked.clone().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace("port ", "\t PORT\t").replace("warning", "Warning \t").into(),
        [b"# Latin-1: \xe9\n", text.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    for variant in variants {
        assert_eq!(values(&load(variant, &[]).unwrap().settings), values(&expected));
    }
}

#[test]
fn a_bad_line_is_named() {
    for (line, error) in [
        (&b"port 70000"[..], "port: argument must be between 0 and 65535 inclusive, not \"70000\""),
        (b"port 1 2", "port: takes one value, but has 2"),
        (b"prot 1", "prot: no such setting; see cubby --help"),
        (b"replica-read-onyl no", "replica-read-onyl: no such setting"),
        (b"requirepass \"a", "unbalanced quotes"),
        (b"requirepass p\xe4ss", "the line is not valid Unicode; save the file as UTF-8"),
        (b"cluster-enabled YES", "cluster-enabled: cannot be honoured: Cubby has no cluster mode"),
        (
            b"proto-max-bulk-len 99999999999gb",
            "proto-max-bulk-len: argument must be a memory value",
        ),
    ] {
        let found = load([b"# One.\r\n\r\n", line].concat(), &[]).err().unwrap();
        assert!(found.starts_with(&format!("/a.conf:3: {error}")), "{found}");
    }
    assert!(load("shards 3", &[]).err().unwrap().contains("power of two"));
    assert!(load("rename-command FLUSHALL \"\"", &[]).is_err());
}

#[test]
fn meaningless_directives_are_collected() {
    let config = load("activedefrag yes\nJEMALLOC-BG-THREAD yes\ncluster-enabled no", &[]).unwrap();
    assert_eq!(
        Vec::from_iter(config.ignored),
        ["activedefrag", "cluster-enabled", "jemalloc-bg-thread"]
    );
}

#[test]
fn flags_override_the_file_and_take_several_words() {
    let flags = ["--bind", "10.0.0.1", "-::1", "--port=2", "--save", "", "--requirepass", "--x"];
    let settings = load("port 1\ndatabases 3", &flags).unwrap().settings;
    assert_eq!(settings.bind, ["10.0.0.1", "-::1"]);
    assert_eq!((settings.port, settings.databases, settings.requirepass.as_str()), (2, 3, "--x"));
    assert!(load("", &["--requirepass", "--port", "1"]).is_err());
    assert!(load("", &["second.conf"]).is_err());
}

#[test]
fn includes_are_read_in_place_and_in_order() {
    let dir = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(dir.path().join(name), text).unwrap();
    write("1.conf", "port 1\ndatabases 1\nthreads 1");
    write("2.conf", "port 2");
    write("loop", "include loop");
    let including = |rest: &str| load(format!("dir {}\ninclude {rest}", dir.path().display()), &[]);
    let settings = including("*.conf\nthreads 3").unwrap().settings;
    assert_eq!((settings.port, settings.databases, settings.threads), (2, 1, 3));
    assert!(including("loop").err().unwrap().contains("16 deep"));
    assert!(including("missing").err().unwrap().contains("missing"));
}

#[test]
fn a_rewritten_file_gives_the_live_settings() {
    let dir = tempfile::tempdir().unwrap();
    let (path, other) = (dir.path().join("a.conf"), dir.path().join("other"));
    fs::write(&other, "maxclients 5\ntcp-keepalive 5").unwrap();
    let text = format!("# Kept.\nmaxclients 1\ninclude {}\nport 1\nPORT 2\n", other.display());
    fs::write(&path, text).unwrap();
    let read = || {
        let mut settings = Config::from_args([path.to_str().unwrap()]).unwrap().settings;
        settings.choose_parallelism();
        settings
    };

    let mut settings = read();
    settings.maxclients = 9;
    settings.tcp_keepalive = Settings::default().tcp_keepalive;
    settings.requirepass = "a \"b\"\nport 9 \u{e4}".into();
    settings.bind.push("*".into());
    let live = LiveSettings::new(settings.clone());
    rewrite(&path, &live, |_, _| Ok(Vec::new())).unwrap();
    assert_eq!(values(&read()), values(&settings));

    let once = fs::read_to_string(&path).unwrap();
    assert!(once.starts_with("# Kept.\n") && !once.contains("threads"));
    rewrite(&path, &live, |_, _| Ok(Vec::new())).unwrap();
    assert_eq!(fs::read_to_string(&path).unwrap(), once);
}

#[test]
fn a_rewritten_password_overrides_a_password_file() {
    let dir = tempfile::tempdir().unwrap();
    let (path, secret) = (dir.path().join("a.conf"), dir.path().join("secret"));
    fs::write(&secret, "from the file").unwrap();
    fs::write(&path, format!("requirepass old\nrequirepass-file {}\n", secret.display())).unwrap();
    let read = || Config::from_args([path.to_str().unwrap()]).unwrap().settings;
    let mut settings = read();
    settings.choose_parallelism();
    settings.requirepass = "new".into();
    rewrite(&path, &LiveSettings::new(settings), |_, _| Ok(Vec::new())).unwrap();
    assert_eq!(read().requirepass, "new");
}
