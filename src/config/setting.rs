//! What a row of the table of settings is, and the macro that turns rows into code.

use super::{SETTINGS, Settings};

bitflags::bitflags! {
    /// How a setting behaves, beyond its kind of value.
    #[derive(Clone, Copy, Debug)]
    pub(crate) struct Traits: u8 {
        /// Read at start only: CONFIG SET refuses to change it.
        const FIXED = 1;
        /// Names a place to write to, so CONFIG SET refuses it without `enable-protected-configs`.
        const PROTECTED = 1 << 1;
        /// A password: kept out of messages.
        const SECRET = 1 << 2;
        /// The value is several words.
        const WORDS = 1 << 3;
        /// Several lines add up: the kind is given them joined by `\n`. An empty one starts over.
        const REPEATS = 1 << 4;
    }
}

/// One row of the table.
pub(crate) struct Setting {
    pub(super) field: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(super) help: &'static str,
    pub(super) default: &'static str,
    pub(crate) traits: Traits,
    pub(crate) set: fn(&mut Settings, &str) -> Result<(), String>,
    pub(crate) get: fn(&Settings) -> String,
}

impl Setting {
    /// The setting that has this name or alias, in any letter case.
    pub(crate) fn find(name: &str) -> Option<&'static Self> {
        SETTINGS
            .iter()
            .find(|setting| setting.names().any(|known| known.eq_ignore_ascii_case(name)))
    }

    pub(crate) fn name(&self) -> String {
        self.field.replace('_', "-")
    }

    /// The name, then the aliases.
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        std::iter::once(self.name()).chain(self.aliases.iter().map(|&alias| alias.into()))
    }
}

/// Declares the `Settings` struct and the `SETTINGS` table from rows of the form
///
/// ```text
/// /// Help text.
/// field_name: Type = Kind, "default" [, TRAIT | TRAIT] [, ["alias"]];
/// ```
macro_rules! settings {
    ($(
        $(#[doc = $help:literal])+
        $field:ident: $type:ty = $kind:expr, $default:literal
        $(, $($trait:ident)|+)? $(, [$($alias:literal),+])?;
    )+) => {
        /// The value of every setting at one moment.
        #[derive(Clone)]
        pub(crate) struct Settings {
            $($(#[doc = $help])+ pub(crate) $field: $type,)+
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {$(
                    $field: Kind::<$type>::parse(&$kind, $default, &Default::default())
                        .expect(concat!("the default of ", stringify!($field))),
                )+}
            }
        }

        pub(crate) static SETTINGS: &[Setting] = &[$(Setting {
            field: stringify!($field),
            aliases: &[$($($alias),+)?],
            help: concat!($($help),+),
            default: $default,
            traits: Traits::empty()$($(.union(Traits::$trait))+)?,
            set: |settings, text| {
                settings.$field = Kind::<$type>::parse(&$kind, text, &settings.$field)?;
                Ok(())
            },
            get: |settings| Kind::<$type>::show(&$kind, &settings.$field),
        },)+];
    };
}
pub(super) use settings;
