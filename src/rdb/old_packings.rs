//! The packed forms that came before listpacks. Each gives its elements as `Text::from` would.

use super::error::{Error, Result, require};
use super::listpack::{END, MANY};
use super::take::{take, take_array, take_signed};
use crate::store::Text;

/// `| width: 4 | count: 4 | ascending integers |`
pub(super) fn intset(mut rest: &[u8]) -> Result<Vec<Text<'_>>> {
    let width = u32::from_le_bytes(take_array(&mut rest)?) as usize;
    let count = u32::from_le_bytes(take_array(&mut rest)?) as usize;
    require(
        matches!(width, 2 | 4 | 8) && count * width == rest.len(),
        "an intset has a wrong size",
    )?;
    (0..count).map(|_| take_signed(&mut rest, width).map(Text::Integer)).collect()
}

/// `| total bytes: 4 | offset of the last entry: 4 | count: 2 | entries | 0xff |`
pub(super) fn ziplist(ziplist: &[u8]) -> Result<Vec<Text<'_>>> {
    let mut rest = ziplist;
    let total_bytes = u32::from_le_bytes(take_array(&mut rest)?);
    require(total_bytes as usize == ziplist.len(), "a ziplist is not as long as it says")?;
    take(&mut rest, 4)?;
    let count = u16::from_le_bytes(take_array(&mut rest)?);
    let (mut elements, mut previous_bytes) = (Vec::new(), 0);
    while rest != [END] {
        let before = rest.len();
        require(take_len(&mut rest)? == previous_bytes, "a ziplist entry has a wrong length")?;
        elements.push(take_ziplist_element(&mut rest)?);
        previous_bytes = before - rest.len();
    }
    require(count == MANY || usize::from(count) == elements.len(), "a ziplist has a wrong count")?;
    Ok(elements)
}

fn take_ziplist_element<'a>(rest: &mut &'a [u8]) -> Result<Text<'a>> {
    let [first] = take_array(rest)?;
    let mut integer = |width| take_signed(rest, width).map(Text::Integer);
    let len = match first {
        0xfe => return integer(1),
        0xc0 => return integer(2),
        0xf0 => return integer(3),
        0xd0 => return integer(4),
        0xe0 => return integer(8),
        0xf1..=0xfd => return Ok(Text::Integer((first - 0xf1).into())),
        ..0x40 => first.into(),
        0x40..0x80 => u16::from_be_bytes([first % 0x40, take(rest, 1)?[0]]).into(),
        0x80 => u32::from_be_bytes(take_array(rest)?) as usize,
        _ => return Err(Error::Damaged("a ziplist entry has an unknown encoding")),
    };
    Ok(take(rest, len)?.into())
}

/// `| count: 1 | length, field, length, spare bytes: 1, value, the spare bytes | ... | 0xff |`
pub(super) fn zipmap(mut rest: &[u8]) -> Result<Vec<Text<'_>>> {
    take(&mut rest, 1)?;
    let mut elements = Vec::new();
    while rest != [END] {
        let field_len = take_len(&mut rest)?;
        elements.push(take(&mut rest, field_len)?.into());
        let (value_len, [spare]) = (take_len(&mut rest)?, take_array(&mut rest)?);
        elements.push(take(&mut rest, value_len)?.into());
        take(&mut rest, spare.into())?;
    }
    Ok(elements)
}

fn take_len(rest: &mut &[u8]) -> Result<usize> {
    match take_array(rest)? {
        [END] => Err(Error::Damaged("a packed collection goes on after its end")),
        [0xfe] => Ok(u32::from_le_bytes(take_array(rest)?) as usize),
        [len] => Ok(len.into()),
    }
}
