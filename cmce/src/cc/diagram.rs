//! Holds a state machine to the diagram at the head of its file.

use std::collections::BTreeSet;

pub(super) type Arrows = BTreeSet<(String, String)>;

/// The arrows that `source` draws, in lines such as `//! A, B --why--> C`.
pub(super) fn drawn(source: &str) -> Arrows {
    let mut arrows = Arrows::new();
    for line in source.lines().filter_map(|line| line.strip_prefix("//!")) {
        let (Some((from, _)), Some((_, to))) = (line.split_once("--"), line.rsplit_once("-->")) else {
            continue;
        };
        arrows.extend(from.split(',').map(|from| (from.trim().to_owned(), to.trim().to_owned())));
    }
    arrows
}

/// The changes of state that any sequence of up to four `events` makes.
pub(super) fn found<M, E: Clone>(
    start: impl Fn() -> M,
    events: &[E],
    handle: impl Fn(&mut M, E),
    name: impl Fn(&M) -> &'static str,
) -> Arrows {
    const DEPTH: u32 = 4;
    let mut arrows = Arrows::new();
    for sequence in 0..events.len().pow(DEPTH) {
        let mut machine = start();
        for step in 0..DEPTH {
            let from = name(&machine);
            handle(&mut machine, events[sequence / events.len().pow(step) % events.len()].clone());
            if name(&machine) != from {
                arrows.insert((from.to_owned(), name(&machine).to_owned()));
            }
        }
    }
    arrows
}
