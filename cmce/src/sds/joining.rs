//! Puts the parts of long texts together, for the operator. The parts are relayed as they come.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::{SlotTime, Tsi};

use crate::pdu::sds_tl::Part;

/// Beyond this many unfinished texts, the oldest is forgotten.
const MOST_UNFINISHED: usize = 64;
/// A sender uses a reference again sooner or later, so parts this far apart are of different texts.
const PARTS_WITHIN: u64 = 600 * SlotTime::MULTIFRAME;

#[derive(Debug)]
struct Unfinished {
    from: Tsi,
    to: Tsi,
    reference: u16,
    count: u8,
    since: SlotTime,
    parts: BTreeMap<u8, String>,
}

#[derive(Debug, Default)]
pub(super) struct Joiner {
    unfinished: VecDeque<Unfinished>,
}

impl Joiner {
    /// Takes one part, and returns the whole text if that was the last one missing.
    pub fn add(&mut self, from: Tsi, to: Tsi, part: Part, text: String, now: SlotTime) -> Option<String> {
        let Part { reference, number, count } = part;
        self.unfinished.retain(|text| now.since(text.since) < PARTS_WITHIN);
        let is_same = |text: &Unfinished| {
            (text.from, text.to, text.reference, text.count) == (from, to, reference, count)
        };
        let known = self.unfinished.iter().position(is_same).and_then(|index| self.unfinished.remove(index));
        let mut whole =
            known.unwrap_or(Unfinished { from, to, reference, count, since: now, parts: BTreeMap::new() });
        whole.parts.insert(number, text);
        if whole.parts.len() == usize::from(count) {
            return Some(whole.parts.into_values().collect());
        }
        if self.unfinished.len() == MOST_UNFINISHED {
            self.unfinished.pop_front();
        }
        self.unfinished.push_back(whole);
        None
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{Mni, Ssi};

    use super::*;

    fn add(joiner: &mut Joiner, from: u32, number: u8, text: &str, now: u64) -> Option<String> {
        let user = |ssi| Tsi { mni: Mni::default(), ssi: Ssi(ssi) };
        joiner.add(user(from), user(9), Part { reference: 7, number, count: 2 }, text.into(), SlotTime(now))
    }

    #[test]
    fn parts_are_joined_in_their_order_and_only_with_their_own() {
        let joiner = &mut Joiner::default();
        assert_eq!(
            [add(joiner, 1, 2, "gate", 0), add(joiner, 1, 2, "gate", 1), add(joiner, 2, 1, "x", 2)],
            [None, None, None]
        );
        assert_eq!(add(joiner, 1, 1, "north ", 3).as_deref(), Some("north gate"));
        assert_eq!(add(joiner, 2, 2, "y", 2 + PARTS_WITHIN), None);
    }

    #[test]
    fn texts_that_are_never_finished_take_bounded_room() {
        let mut joiner = Joiner::default();
        for from in 0..1000 {
            add(&mut joiner, from, 1, "x", 0);
        }
        assert_eq!(joiner.unfinished.len(), MOST_UNFINISHED);
    }
}
