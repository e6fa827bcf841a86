//! A map over identities that costs by the number of distinct runs, not of identities.

use std::collections::BTreeMap;

use crate::{Ssi, SsiRange};

/// Disjoint ranges of identities, each with a value. Neighbours with equal values are one range.
#[derive(Debug, Clone, PartialEq)]
pub struct Intervals<T> {
    /// By first identity: the last one and the value.
    runs: BTreeMap<u32, (u32, T)>,
}

impl<T> Default for Intervals<T> {
    fn default() -> Self {
        Self { runs: BTreeMap::new() }
    }
}

fn range(first: u32, last: u32) -> SsiRange {
    SsiRange { first: Ssi(first), last: Ssi(last) }
}

impl<T: Clone + PartialEq> Intervals<T> {
    pub fn get(&self, ssi: Ssi) -> Option<&T> {
        let (_, (last, value)) = self.runs.range(..=ssi.0).next_back()?;
        (ssi.0 <= *last).then_some(value)
    }

    /// The number of ranges.
    pub fn len(&self) -> usize {
        self.runs.len()
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (SsiRange, &T)> {
        self.runs.iter().map(|(&first, (last, value))| (range(first, *last), value))
    }

    /// `ids` cut into consecutive pieces, each with its value or with `None` for a gap.
    pub fn pieces(&self, ids: SsiRange) -> impl Iterator<Item = (SsiRange, Option<&T>)> {
        let end = ids.last.0;
        let mut next = (ids.first.0 <= end).then_some(ids.first.0);
        std::iter::from_fn(move || {
            let first = next?;
            let (last, value) = match self.runs.range(..=first).next_back() {
                Some((_, (last, value))) if first <= *last => (*last, Some(value)),
                _ => (self.runs.range(first..).next().map_or(end, |(start, _)| start - 1), None),
            };
            next = (last < end).then(|| last + 1);
            Some((range(first, last.min(end)), value))
        })
    }

    /// Gives all of `ids` one value, or removes them.
    pub fn set(&mut self, ids: SsiRange, value: Option<T>) {
        let (mut first, mut last) = (ids.first.0, ids.last.0);
        if first > last {
            return;
        }
        self.cut_before(first);
        self.cut_before(last.saturating_add(1));
        while let Some((&start, _)) = self.runs.range(first..=last).next() {
            self.runs.remove(&start);
        }
        let Some(value) = value else { return };
        if let Some((&start, (end, before))) = self.runs.range(..first).next_back()
            && end + 1 == first
            && *before == value
        {
            first = start;
        }
        if let Some((end, after)) = last.checked_add(1).and_then(|next| self.runs.get(&next))
            && *after == value
        {
            let end = *end;
            self.runs.remove(&(last + 1));
            last = end;
        }
        self.runs.insert(first, (last, value));
    }

    /// Replaces the value of each piece of `ids`, gaps included, by what `change` makes of it.
    pub fn update(&mut self, ids: SsiRange, mut change: impl FnMut(Option<&T>) -> Option<T>) {
        let changed: Vec<_> = self.pieces(ids).map(|(piece, value)| (piece, change(value))).collect();
        for (piece, value) in changed {
            self.set(piece, value);
        }
    }

    fn cut_before(&mut self, at: u32) {
        if let Some((_, (last, value))) = self.runs.range_mut(..at).next_back()
            && at <= *last
        {
            let tail = (*last, value.clone());
            *last = at - 1;
            self.runs.insert(at, tail);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_an_array_and_keeps_runs_whole() {
        let (mut map, mut array) = (Intervals::default(), [None; 40]);
        let mut state = 1u32;
        let mut random = |below: u32| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            (state >> 16) % below
        };
        for _ in 0..2000 {
            let first = random(40);
            let last = first + random(40 - first);
            let value = Some(random(4)).filter(|&value| value > 0);
            map.set(range(first, last), value);
            array[first as usize..=last as usize].fill(value);

            let pieces: Vec<_> = map.pieces(range(0, 39)).collect();
            let runs: Vec<_> = array.chunk_by(|a, b| a == b).map(|run| (run.len() as u32, run[0])).collect();
            let found: Vec<_> =
                pieces.iter().map(|(ids, v)| (ids.last.0 - ids.first.0 + 1, v.copied())).collect();
            assert_eq!(found, runs);
            assert!((0..40).all(|ssi| map.get(Ssi(ssi)) == array[ssi as usize].as_ref()));
        }
    }

    #[test]
    fn the_whole_identity_range_is_one_interval() {
        let mut map = Intervals::default();
        map.set(range(5, 9), Some(1));
        map.update(range(0, Ssi::ALL.0), |_| Some(2));
        assert_eq!(map.iter().collect::<Vec<_>>(), [(range(0, Ssi::ALL.0), &2)]);
    }
}
