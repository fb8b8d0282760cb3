//! Replication ids. An id and an offset together name one exact state of the data.

use crate::commands::framework::Shared;
use crate::persistence::{AuxField, STREAM_ID_FIELD, aux_value};
use crate::protocol::parse_u64;

const OFFSET_FIELD: &str = "repl-offset";
const DB_FIELD: &str = "repl-stream-db";

pub(super) struct History {
    pub(super) id: String,
    /// The id that this one branched from, and the last offset that the two share.
    pub(super) parent: Option<(String, u64)>,
}

impl History {
    pub(super) fn named(id: String) -> Self {
        Self { id, parent: None }
    }

    pub(super) fn unrelated() -> Self {
        Self::named(Shared::random_id())
    }

    pub(super) fn branch(&mut self, id: String, offset: u64) {
        self.parent = Some((std::mem::replace(&mut self.id, id), offset));
    }

    /// Whether a server that has `offset` bytes of `id` has a beginning of this history.
    pub(super) fn includes(&self, id: &[u8], offset: u64) -> bool {
        let is_parent = |(parent, shared): &(String, u64)| {
            id.eq_ignore_ascii_case(parent.as_bytes()) && offset <= *shared
        };
        id.eq_ignore_ascii_case(self.id.as_bytes()) || self.parent.as_ref().is_some_and(is_parent)
    }
}

/// Where in a stream a snapshot was cut.
pub(super) struct Cut {
    pub(super) id: String,
    pub(super) offset: u64,
    /// The database that the stream has selected there.
    pub(super) db: usize,
}

impl Cut {
    /// Reads an id and an offset that another server has given.
    pub(super) fn new(id: &[u8], offset: &[u8]) -> Option<Self> {
        let offset = parse_u64(offset).filter(|&offset| offset < 1 << 62)?;
        Some(Self { id: parse_id(id)?, offset, db: 0 })
    }

    pub(super) fn from_fields(fields: &[AuxField]) -> Option<Self> {
        let cut = Self::new(aux_value(fields, STREAM_ID_FIELD)?, aux_value(fields, OFFSET_FIELD)?)?;
        Some(Self { db: selected_db(fields), ..cut })
    }

    pub(super) fn fields(&self) -> Vec<AuxField> {
        let fields = [
            (DB_FIELD, self.db.to_string()),
            (STREAM_ID_FIELD, self.id.clone()),
            (OFFSET_FIELD, self.offset.to_string()),
        ];
        fields.map(|(name, value)| (name.into(), value.into_bytes())).into()
    }
}

pub(super) fn parse_id(text: &[u8]) -> Option<String> {
    let is_id = text.len() == 40 && text.iter().all(u8::is_ascii_alphanumeric);
    is_id.then(|| String::from_utf8_lossy(text).into())
}

pub(super) fn selected_db(fields: &[AuxField]) -> usize {
    aux_value(fields, DB_FIELD).and_then(parse_u64).unwrap_or(0) as usize
}
