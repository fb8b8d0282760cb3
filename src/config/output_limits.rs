//! `client-output-buffer-limit`: how far each class of client may fall behind.

use super::kinds::{Kind, parse_size};

/// A client is closed beyond the hard limit, or after so long beyond the soft one. Zero is no limit.
#[derive(Clone, Copy, Default)]
pub(crate) struct OutputLimit {
    pub(crate) hard_bytes: usize,
    pub(crate) soft_bytes: usize,
    pub(crate) soft_seconds: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct OutputLimits {
    pub(crate) normal: OutputLimit,
    pub(crate) replica: OutputLimit,
    pub(crate) pubsub: OutputLimit,
}

/// Groups of class, hard limit, soft limit and seconds. A class that is not named keeps its limits.
pub(super) struct ByClass;

impl Kind<OutputLimits> for ByClass {
    fn parse(&self, text: &str, current: &OutputLimits) -> Result<OutputLimits, String> {
        let (words, mut limits) = (Vec::from_iter(text.split_whitespace()), *current);
        let (groups, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => {
                    return Err(
                        "Invalid client class specified in buffer limit configuration.".into()
                    );
                }
            };
            let bytes = |size| usize::try_from(parse_size(size)?).ok();
            let (Some(hard_bytes), Some(soft_bytes), Ok(soft_seconds)) =
                (bytes(hard), bytes(soft), seconds.parse())
            else {
                return Err(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                        .into(),
                );
            };
            *limit = OutputLimit { hard_bytes, soft_bytes, soft_seconds };
        }
        Ok(limits)
    }

    fn show(&self, limits: &OutputLimits) -> String {
        let show = |(class, limit): (&str, OutputLimit)| {
            format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_seconds)
        };
        [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)]
            .map(show)
            .join("\n")
    }
}
