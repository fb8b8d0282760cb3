//! The replies and errors that several stream commands share.

use std::borrow::Cow;

use crate::commands::prelude::*;
use crate::store::Text;
use crate::store::types::stream::{Entry, StreamId};

/// How much of a key's or a group's name an error repeats.
const SHOWN_NAME_BYTES: usize = 1024;

#[inline]
pub(super) fn id(reply: &mut Reply, id: StreamId) {
    reply.bulk(&*id.text());
}

#[inline]
fn text(reply: &mut Reply, text: Text) {
    match text {
        Text::Bytes(bytes) => reply.bulk(bytes),
        Text::Integer(integer) => reply.bulk_integer(integer),
        Text::Tiny { .. } => reply.bulk(&*text.bytes()),
    }
}

#[inline]
pub(super) fn entry(reply: &mut Reply, entry: Entry) {
    reply.array(2);
    id(reply, entry.id);
    reply.array(2 * entry.field_count());
    for (name, value) in entry.fields() {
        text(reply, name);
        text(reply, value);
    }
}

#[inline]
pub(super) fn entries<'a>(reply: &mut Reply, entries: impl Iterator<Item = Entry<'a>>) {
    array_of(reply, entries, entry);
}

/// An array of items whose number is not known beforehand. Returns that number.
#[inline]
pub(super) fn array_of<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) -> usize {
    let start = reply.mark();
    let len = items.fold(0, |len, item| {
        write(reply, item);
        len + 1
    });
    reply.insert_at(start, |reply| reply.array(len));
    len
}

/// A name as Redis's errors show it: up to its first zero byte.
pub(super) fn shown(name: &[u8]) -> Cow<'_, str> {
    let len = name.iter().take(SHOWN_NAME_BYTES).take_while(|&&byte| byte != 0).count();
    String::from_utf8_lossy(&name[..len])
}

pub(super) fn no_key_or_group(key: &[u8], group: &[u8]) -> CommandError {
    let (key, group) = (shown(key), shown(group));
    CommandError::coded(format!("NOGROUP No such key '{key}' or consumer group '{group}'"))
}

pub(super) fn no_group(key: &[u8], group: &[u8]) -> CommandError {
    let (key, group) = (shown(key), shown(group));
    CommandError::coded(format!("NOGROUP No such consumer group '{group}' for key name '{key}'"))
}
