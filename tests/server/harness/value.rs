//! A reply in either protocol, with its exact types and order, and a short way to write one down.

use std::fmt::{self, Display};
use std::io::{self, BufRead};

/// Displays as the comment on each variant shows.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    /// `OK`
    Simple(String),
    /// `-ERR syntax error`
    Error(String),
    /// `42`
    Integer(i64),
    /// `'text'`, with bytes that are not printable escaped
    Bulk(Vec<u8>),
    /// `nil`
    Null,
    /// `*nil`, which only RESP2 has
    NullArray,
    /// A double, boolean or big number as on the wire: `,1.5`, `#t`, `(123`
    Scalar(String),
    /// `='txt:text'`
    Verbatim(Vec<u8>),
    /// `[1, 2]`
    Array(Vec<Value>),
    /// `~[1, 2]`
    Set(Vec<Value>),
    /// `>[1, 2]`
    Push(Vec<Value>),
    /// `{'a': 1}`; keys and values alternate
    Map(Vec<Value>),
}

impl Value {
    pub fn read(stream: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        stream.read_until(b'\n', &mut line)?;
        let line = String::from_utf8_lossy(
            line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        let (kind, text) = line.split_at(1);
        let len = || text.parse::<usize>().unwrap();
        let mut items = |count| (0..count).map(|_| Self::read(stream)).collect::<io::Result<_>>();
        Ok(match (kind, text) {
            ("_", "") | ("$", "-1") => Self::Null,
            ("*", "-1") => Self::NullArray,
            ("+", _) => Self::Simple(text.into()),
            ("-", _) => Self::Error(text.into()),
            (":", _) => Self::Integer(text.parse().unwrap()),
            ("," | "#" | "(", _) => Self::Scalar(line.to_string()),
            ("*", _) => Self::Array(items(len())?),
            ("~", _) => Self::Set(items(len())?),
            (">", _) => Self::Push(items(len())?),
            ("%", _) => Self::Map(items(2 * len())?),
            ("$" | "=", _) => {
                let mut bytes = vec![0; len() + 2];
                stream.read_exact(&mut bytes)?;
                assert_eq!(bytes.split_off(len()), b"\r\n");
                if kind == "$" { Self::Bulk(bytes) } else { Self::Verbatim(bytes) }
            }
            _ => panic!("not RESP: {line:?}"),
        })
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        let Self::Integer(value) = self else { panic!("{self} is not an integer") };
        *value
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Simple(text) => text.as_bytes(),
            Self::Bulk(bytes) => bytes,
            Self::Verbatim(bytes) => &bytes[4..],
            _ => panic!("{self} is not a string"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    #[track_caller]
    pub fn items(&self) -> &[Value] {
        match self {
            Self::Array(items) | Self::Set(items) | Self::Push(items) | Self::Map(items) => items,
            _ => panic!("{self} is not an aggregate"),
        }
    }

    /// The value of `name` in a map, or in an array that stands for one.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Value {
        let pair = self.items().chunks(2).find(|pair| pair[0].bytes() == name.as_bytes());
        &pair.unwrap_or_else(|| panic!("{self} has no {name}"))[1]
    }

    /// The elements in order, written as an array: for replies whose own order is not promised.
    #[track_caller]
    pub fn sorted(&self) -> String {
        let mut items = self.items().to_vec();
        items.sort();
        Self::Array(items).to_string()
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let list =
            |items: &[Value]| items.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");
        let quoted = |bytes: &[u8]| bytes.escape_ascii().to_string().replace("\\\"", "\"");
        match self {
            Self::Simple(text) | Self::Scalar(text) => write!(f, "{text}"),
            Self::Error(text) => write!(f, "-{text}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Bulk(bytes) => write!(f, "'{}'", quoted(bytes)),
            Self::Verbatim(bytes) => write!(f, "='{}'", quoted(bytes)),
            Self::Null => write!(f, "nil"),
            Self::NullArray => write!(f, "*nil"),
            Self::Array(items) => write!(f, "[{}]", list(items)),
            Self::Set(items) => write!(f, "~[{}]", list(items)),
            Self::Push(items) => write!(f, ">[{}]", list(items)),
            Self::Map(items) => {
                let pairs: Vec<_> =
                    items.chunks(2).map(|pair| format!("{}: {}", pair[0], pair[1])).collect();
                write!(f, "{{{}}}", pairs.join(", "))
            }
        }
    }
}
