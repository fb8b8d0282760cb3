//! The kinds of value that a setting can hold: how each is read and shown.

use std::fmt::Display;
use std::path::PathBuf;

/// Reads and shows values of type `T`. A setting with a syntax of its own implements this.
pub(super) trait Kind<T> {
    /// Reads `text`. `current` is there for settings of which a line changes only a part.
    /// The error is a phrase such as "argument must be 'yes' or 'no'".
    fn parse(&self, text: &str, current: &T) -> Result<T, String>;

    /// The text that CONFIG GET gives, and that `parse` reads back.
    fn show(&self, value: &T) -> String;
}

/// `yes` or `no`.
pub(super) struct YesNo;

impl Kind<bool> for YesNo {
    fn parse(&self, text: &str, _: &bool) -> Result<bool, String> {
        match text.to_ascii_lowercase().as_str() {
            "yes" => Ok(true),
            "no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn show(&self, value: &bool) -> String {
        if *value { "yes" } else { "no" }.into()
    }
}

/// An integer between two bounds, both included.
pub(super) struct Int(pub(super) i64, pub(super) i64);

impl Int {
    fn bounded<T: TryFrom<i64>>(&self, value: i64) -> Result<T, String> {
        let Self(min, max) = *self;
        T::try_from(value)
            .ok()
            .filter(|_| (min..=max).contains(&value))
            .ok_or_else(|| format!("argument must be between {min} and {max} inclusive"))
    }
}

impl<T: TryFrom<i64> + Display> Kind<T> for Int {
    fn parse(&self, text: &str, _: &T) -> Result<T, String> {
        self.bounded(text.parse().map_err(|_| "argument couldn't be parsed into an integer")?)
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }
}

/// A number of bytes between two bounds, with an optional unit: `100`, `1k`, `64mb`.
pub(super) struct Size(pub(super) i64, pub(super) i64);

impl<T: TryFrom<i64> + Display> Kind<T> for Size {
    fn parse(&self, text: &str, _: &T) -> Result<T, String> {
        Int(self.0, self.1).bounded(parse_size(text).ok_or("argument must be a memory value")?)
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }
}

/// Reads a number of bytes: `k`, `m` and `g` are powers of 1000, `kb`, `mb` and `gb` of 1024.
pub(super) fn parse_size(text: &str) -> Option<i64> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    let unit = match text[digits..].to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" => 1_000,
        "m" => 1_000_000,
        "g" => 1_000_000_000,
        "kb" => 1 << 10,
        "mb" => 1 << 20,
        "gb" => 1 << 30,
        _ => return None,
    };
    text[..digits].parse::<i64>().ok()?.checked_mul(unit)
}

/// File permissions in octal.
pub(super) struct Mode;

impl Kind<u32> for Mode {
    fn parse(&self, text: &str, _: &u32) -> Result<u32, String> {
        let mode = u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
        mode.ok_or_else(|| "argument must be an octal number from 0 to 777".into())
    }

    fn show(&self, value: &u32) -> String {
        format!("{value:o}")
    }
}

/// Any text.
pub(super) struct Text;

impl Kind<String> for Text {
    fn parse(&self, text: &str, _: &String) -> Result<String, String> {
        Ok(text.into())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}

impl Kind<Vec<String>> for Text {
    fn parse(&self, text: &str, _: &Vec<String>) -> Result<Vec<String>, String> {
        Ok(text.split_whitespace().map(String::from).collect())
    }

    fn show(&self, value: &Vec<String>) -> String {
        value.join(" ")
    }
}

/// Numbers from 0 to 100.
pub(super) struct Percentiles;

impl Kind<Vec<f64>> for Percentiles {
    fn parse(&self, text: &str, _: &Vec<f64>) -> Result<Vec<f64>, String> {
        let percent = |word: &str| word.parse().ok().filter(|it| (0.0..=100.0).contains(it));
        let percentiles: Option<_> = text.split_whitespace().map(percent).collect();
        percentiles.ok_or_else(|| "arguments must be numbers between 0 and 100".into())
    }

    fn show(&self, value: &Vec<f64>) -> String {
        Vec::from_iter(value.iter().map(f64::to_string)).join(" ")
    }
}

/// A folder, kept as an absolute path.
pub(super) struct Folder;

impl Kind<PathBuf> for Folder {
    fn parse(&self, text: &str, _: &PathBuf) -> Result<PathBuf, String> {
        let path = std::path::absolute(text).map_err(|error| error.to_string())?;
        Ok(path.components().collect())
    }

    fn show(&self, value: &PathBuf) -> String {
        value.display().to_string()
    }
}

/// One of several words, each standing for a value.
pub(super) struct Choice<T: 'static>(pub(super) &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Kind<T> for Choice<T> {
    fn parse(&self, text: &str, _: &T) -> Result<T, String> {
        let chosen = self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        chosen.map(|&(_, value)| value).ok_or_else(|| {
            let names: Vec<_> = self.0.iter().map(|&(name, _)| name).collect();
            format!("argument(s) must be one of the following: {}", names.join(", "))
        })
    }

    fn show(&self, value: &T) -> String {
        let chosen = self.0.iter().find(|(_, candidate)| candidate == value);
        chosen.map_or("", |(name, _)| name).into()
    }
}
