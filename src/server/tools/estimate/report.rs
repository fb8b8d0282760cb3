//! An estimate's figures, as tables or as JSON.

use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};

use crate::persistence::aux_value;
use crate::persistence::load::Loaded;
use crate::store::Share;

/// With more than one key in so many left out, the two servers' figures are of different data.
const COMPARABLE_ONE_IN: usize = 100;

/// What a dump says of the server that wrote it.
pub(super) struct Source {
    server: Option<String>,
    used_bytes: Option<usize>,
}

impl Source {
    pub(super) fn of(loaded: &Loaded) -> Self {
        let field = |name| str::from_utf8(aux_value(&loaded.aux, name)?).ok();
        // Others write `redis-ver` too, so it comes last.
        let writers = [("Cubby", "cubby-ver"), ("Valkey", "valkey-ver"), ("Redis", "redis-ver")];
        let named = |(name, version)| Some(format!("{name} {}", field(version)?));
        let used_bytes = field("used-mem").and_then(|text| text.parse().ok());
        Self {
            server: writers.into_iter().find_map(named),
            used_bytes: used_bytes.filter(|&bytes| bytes > 0),
        }
    }
}

pub(super) struct Report {
    pub(super) source: Source,
    pub(super) keys: usize,
    pub(super) expired_keys: usize,
    pub(super) skipped_keys: usize,
    /// By the allocators' count, as `used_memory` is.
    pub(super) used_bytes: usize,
    /// The whole process, by the kernel's count.
    pub(super) resident_bytes: usize,
    pub(super) types: Vec<(String, Share)>,
    pub(super) shapes: Vec<(String, Share)>,
}

impl Report {
    /// Cubby's memory as a fraction of the source's, if the two can be compared.
    fn ratio(&self) -> Option<f64> {
        let is_comparable =
            (self.expired_keys + self.skipped_keys) * COMPARABLE_ONE_IN <= self.keys;
        let source_bytes = self.source.used_bytes.filter(|_| is_comparable)?;
        Some(self.used_bytes as f64 / source_bytes as f64)
    }

    pub(super) fn to_json(&self) -> String {
        let rows = |title: &str, rows: &[(String, Share)]| -> Vec<Value> {
            rows.iter()
                .map(|(name, share)| json!({title: name, "keys": share.keys, "bytes": share.bytes}))
                .collect()
        };
        let report = json!({
            "keys": self.keys,
            "expired_keys": self.expired_keys,
            "skipped_keys": self.skipped_keys,
            "source": {"server": self.source.server, "used_bytes": self.source.used_bytes},
            "cubby": {"used_bytes": self.used_bytes, "resident_bytes": self.resident_bytes},
            "ratio": self.ratio(),
            "types": rows("type", &self.types),
            "shapes": rows("shape", &self.shapes),
        });
        format!("{report:#}\n")
    }

    fn write_summary(&self, f: &mut Formatter) -> fmt::Result {
        let amount = |bytes: usize| match self.keys {
            0 => size(bytes),
            keys => format!("{}, {:.1} bytes a key", size(bytes), bytes as f64 / keys as f64),
        };
        writeln!(f, "Keys      {}", self.keys)?;
        let server = printable(self.source.server.as_deref().unwrap_or("an unnamed server"));
        match self.source.used_bytes {
            Some(bytes) => writeln!(f, "Before    {}, as recorded by {server}", size(bytes))?,
            None => writeln!(f, "Before    not recorded by {server}")?,
        }
        writeln!(f, "Cubby     {}", amount(self.used_bytes))?;
        writeln!(f, "Resident  {}, with the program itself", size(self.resident_bytes))?;
        match self.ratio() {
            Some(ratio @ ..=1.0) => writeln!(f, "Saving    {:.0}%", 100.0 * (1.0 - ratio))?,
            Some(ratio) => writeln!(f, "Saving    none: {:.0}% more", 100.0 * (ratio - 1.0))?,
            None => {}
        }
        for (keys, why) in [
            (self.expired_keys, "have expired since; --keep-expired counts them"),
            (self.skipped_keys, "are of types that Cubby cannot hold"),
        ] {
            if keys > 0 {
                writeln!(f, "Left out  {keys} keys that {why}")?;
            }
        }
        Ok(())
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.write_summary(f)?;
        for (title, rows) in [("Type", &self.types), ("Key shape", &self.shapes)] {
            writeln!(f, "\n{:>12} {:>10} {:>12}  {title}", "Keys", "Memory", "Bytes a key")?;
            for (index, (name, Share { keys, bytes })) in rows.iter().enumerate() {
                // The last row has memory that is no key's.
                let is_group = index + 1 < rows.len();
                let each = is_group.then(|| format!("{:.1}", *bytes as f64 / *keys as f64));
                let each = each.unwrap_or_default();
                writeln!(f, "{keys:>12} {:>10} {each:>12}  {}", size(*bytes), printable(name))?;
            }
        }
        Ok(())
    }
}

/// Keeps text from a dump from steering the terminal.
fn printable(text: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    text.chars().map(shown).collect()
}

/// In the binary units that `maxmemory` takes.
pub(super) fn size(bytes: usize) -> String {
    const UNITS: [&str; 4] = ["KB", "MB", "GB", "TB"];
    match (bytes.max(1).ilog(1024) as usize).min(UNITS.len()) {
        0 => format!("{bytes} B"),
        power => format!("{:.1} {}", bytes as f64 / 1024f64.powi(power as i32), UNITS[power - 1]),
    }
}
