//! Changing a stream, and passing between its two layouts.

use super::chain::Link;
use super::packed::{self, Header};
use super::trim::{Trim, Verdict};
use super::{BlockLimits, Counters, Group, Log, Stream, StreamId, group_bytes};
use crate::store::Text;
use crate::store::value::{Draft, Layout};

/// Well below the size at which a record is given up, so that a stream does not go to and fro.
const REPACK_BYTES: usize = packed::MAX_BYTES * 3 / 4;

impl Draft<Stream> {
    /// Appends an entry. `id` must be above the last id, and `fields` names and values in turn.
    #[inline]
    pub(crate) fn append(&mut self, id: StreamId, fields: &[Text], limits: BlockLimits) {
        debug_assert!(id > self.view().log().counters.last_id);
        debug_assert!(!fields.is_empty() && fields.len().is_multiple_of(2));
        self.changed = true;
        if let Layout::Packed(packed) = &mut self.layout
            && packed::try_append(packed, id, fields, limits)
        {
            return;
        }
        let stream = self.unpack();
        stream.chain.append(id, fields, limits);
        stream.counters.count_in(id);
    }

    /// Returns whether the entry was there.
    pub(crate) fn delete(&mut self, id: StreamId) -> bool {
        if matches!(self.layout, Layout::Packed(_)) && self.view().log().get(id).is_none() {
            return false;
        }
        let Stream { chain, counters, .. } = self.unpack();
        let base = chain.links().floor(id).map(|(base, _)| base);
        if base.is_none_or(|base| chain.cut(base, id..=id, 1) == 0) {
            return false;
        }
        counters.len -= 1;
        counters.max_deleted_id = counters.max_deleted_id.max(id);
        self.finish_shrinking();
        true
    }

    /// Returns how many entries were removed.
    #[inline]
    pub(crate) fn trim(&mut self, trim: Trim) -> u64 {
        let was_packed = matches!(self.layout, Layout::Packed(_));
        if let Layout::Packed(packed) = &self.layout {
            let (Header { counters, extent }, run) = packed::open(packed.as_packed());
            if run.is_none() || matches!(trim.judge(&extent, counters.len, 0), Verdict::Keep) {
                return 0;
            }
        }
        let Stream { chain, counters, .. } = self.unpack();
        let mut removed = 0;
        while let Some((base, link)) = chain.links().first() {
            match trim.judge(&link.extent, counters.len - removed, removed) {
                Verdict::Keep => break,
                Verdict::Remove => {
                    removed += u64::from(link.extent.len);
                    chain.remove(base);
                }
                Verdict::Cut(max_entries, end) => {
                    removed += chain.cut(base, base..=end, max_entries) as u64;
                    break;
                }
            }
        }
        counters.len -= removed;
        if removed > 0 {
            self.finish_shrinking();
        } else if was_packed {
            self.repack(usize::MAX);
        }
        removed
    }

    /// Sets all counters but the length. The last id must not be below the last entry's.
    pub(crate) fn set_counters(&mut self, counters: Counters) {
        let was_packed = matches!(self.layout, Layout::Packed(_));
        let stream = self.unpack();
        stream.counters = Counters { len: stream.counters.len, ..counters };
        self.changed = true;
        if was_packed {
            self.repack(usize::MAX);
        }
    }

    /// False if the name is taken.
    pub(crate) fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        if self.view().group(name).is_some() {
            return false;
        }
        let stream = self.unpack();
        stream.group_bytes += group_bytes(name, &group);
        stream.groups.insert(name.into(), Box::new(group));
        self.changed = true;
        true
    }

    /// Returns whether the group was there.
    pub(crate) fn remove_group(&mut self, name: &[u8]) -> bool {
        let Layout::Large(stream) = &mut self.layout else { return false };
        let Some(group) = stream.groups.remove(name) else { return false };
        let bytes = group_bytes(name, &group);
        stream.group_bytes -= bytes;
        crate::store::reaper::dispose(group, bytes);
        self.finish_shrinking();
        true
    }

    /// Lets `edit` change a group, if it exists, while it reads the entries. It sets its last
    /// argument if that counts as a write; a consumer's times alone do not.
    pub(crate) fn edit_group<R>(
        &mut self,
        name: &[u8],
        edit: impl FnOnce(&mut Group, &Log, &mut bool) -> R,
    ) -> Option<R> {
        let Layout::Large(stream) = &mut self.layout else { return None };
        let group = stream.groups.get_mut(name)?;
        stream.group_bytes -= group.heap_bytes();
        let result = edit(group, &Log::of_chain(stream.counters, &stream.chain), &mut self.changed);
        stream.group_bytes += group.heap_bytes();
        Some(result)
    }

    #[inline]
    fn unpack(&mut self) -> &mut Stream {
        if let Layout::Packed(packed) = &self.layout {
            let (Header { counters, extent }, run) = packed::open(packed.as_packed());
            let mut stream = Box::new(Stream { counters, ..Stream::default() });
            if let Some(run) = run {
                stream.chain.push(Link::copy_of(extent, run));
            }
            self.layout = Layout::Large(stream);
        }
        let Layout::Large(stream) = &mut self.layout else { unreachable!("it was unpacked") };
        stream
    }

    fn finish_shrinking(&mut self) {
        self.changed = true;
        self.repack(REPACK_BYTES);
    }

    /// Returns to one record, if that can hold the stream in `max_bytes`.
    fn repack(&mut self, max_bytes: usize) {
        let Layout::Large(stream) = &self.layout else { return };
        let links = stream.chain.links();
        let link = links.first().map(|(_, link)| link);
        if stream.groups.is_empty()
            && links.len() <= 1
            && link.is_none_or(|link| link.used_bytes() <= max_bytes)
        {
            let extent = link.map(|link| link.extent).unwrap_or_default();
            let header = Header { counters: stream.counters, extent };
            self.layout = Layout::Packed(packed::pack(&header, link.map(Link::run)));
        }
    }
}
