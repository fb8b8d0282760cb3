//! Places between entries, which bound ranges and steer searches.

use super::entry::Member;
use crate::store::table::Table;

/// Just before, or just after, the entries that equal it in the parts that it has.
#[derive(Clone, Copy)]
pub(crate) struct Cut<'a> {
    score: Option<f64>,
    member: Option<&'a [u8]>,
    after_equals: bool,
    /// Spells out the references that it is compared with.
    table: Option<&'a Table>,
}

impl<'a> Cut<'a> {
    pub(crate) const START: Self =
        Self { score: None, member: None, after_equals: false, table: None };
    pub(crate) const END: Self = Self::START.after();

    pub(crate) fn at_score(score: f64, after_equals: bool) -> Self {
        Self { score: Some(score), after_equals, ..Self::START }
    }

    /// Only meaningful in a set whose scores are all the same.
    pub(crate) fn at_member(member: &'a [u8], after_equals: bool) -> Self {
        Self { member: Some(member), after_equals, ..Self::START }
    }

    pub(super) fn before(member: &'a [u8], score: f64) -> Self {
        Self { score: Some(score), member: Some(member), ..Self::START }
    }

    pub(super) const fn after(self) -> Self {
        Self { after_equals: true, ..self }
    }

    pub(super) fn with(self, table: &'a Table) -> Self {
        Self { table: Some(table), ..self }
    }

    /// Whether only its member can tell the side of an entry with this score.
    #[inline(always)]
    pub(super) fn turns_on_member(self, score: f64) -> bool {
        self.member.is_some() && self.score.is_none_or(|own| own == score)
    }

    /// Whether it comes after an entry, whose member is fetched only if need be.
    #[inline(always)]
    pub(super) fn follows<'b>(self, score: f64, member: impl FnOnce() -> Member<'b>) -> bool {
        match (self.score, self.member) {
            (Some(own), _) if own != score => own > score,
            (_, None) => self.after_equals,
            (_, Some(own)) => {
                let ordering = member().compare(own, self.table);
                ordering.is_lt() || ordering.is_eq() && self.after_equals
            }
        }
    }
}
