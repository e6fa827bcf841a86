//! The changes that wait for the disk. A definition acts only once it is durable (rule P7).

use std::collections::BTreeMap;

use clearway_air::Ssi;

use super::interface::{Change, Ticket};
use super::services::Supplementary;

/// Sets of changes that may wait; further requests are answered "request failed".
const MOST_WAITING: usize = 64;

/// A set of changes, and the request `R` that is to be answered when the store has spoken.
#[derive(Debug, PartialEq)]
pub(super) struct Commit<R> {
    pub changes: Vec<Change>,
    /// `None` for the operator's changes.
    pub request: Option<R>,
}

#[derive(Debug)]
pub(super) struct Commits<R> {
    waiting: BTreeMap<Ticket, Commit<R>>,
    last_ticket: u64,
}

impl<R> Commits<R> {
    pub fn new() -> Self {
        Self { waiting: BTreeMap::new(), last_ticket: 0 }
    }

    pub fn has_room(&self) -> bool {
        self.waiting.len() < MOST_WAITING
    }

    /// A ticket for changes that have acted already, so that nothing waits for them.
    pub fn next_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    pub fn begin(&mut self, commit: Commit<R>) -> Ticket {
        let ticket = self.next_ticket();
        self.waiting.insert(ticket, commit);
        ticket
    }

    pub fn finish(&mut self, ticket: Ticket) -> Option<Commit<R>> {
        self.waiting.remove(&ticket)
    }

    /// Whether a new assignment of `service` to `ssi` is on its way to the disk.
    pub fn is_reassigning(&self, service: Supplementary, ssi: Ssi) -> bool {
        let mut changes = self.waiting.values().flat_map(|commit| &commit.changes);
        changes
            .any(|change| matches!(change, Change::Assign(s, ids, _) if *s == service && ids.contains(ssi)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ss::testing::ids;

    fn commit(request: u8) -> Commit<u8> {
        Commit {
            changes: vec![Change::Assign(Supplementary::Pc, ids(100, 199), None)],
            request: Some(request),
        }
    }

    #[test]
    fn a_commit_is_finished_once_and_tickets_rise() {
        let mut commits = Commits::new();
        let (first, note, second) =
            (commits.begin(commit(1)), commits.next_ticket(), commits.begin(commit(2)));
        assert!(first < note && note < second);
        assert_eq!(commits.finish(note), None);
        assert_eq!(commits.finish(second), Some(commit(2)));
        assert_eq!(commits.finish(second), None);
    }

    #[test]
    fn a_slow_disk_holds_a_bounded_number() {
        let mut commits = Commits::new();
        let tickets: Vec<_> = (0..MOST_WAITING).map(|_| commits.begin(commit(0))).collect();
        assert!(!commits.has_room());
        commits.finish(tickets[3]);
        assert!(commits.has_room());
    }

    #[test]
    fn only_a_waiting_assignment_of_that_service_and_identity_counts() {
        let mut commits = Commits::new();
        let ticket = commits.begin(commit(0));
        assert!(commits.is_reassigning(Supplementary::Pc, Ssi(150)));
        assert!(!commits.is_reassigning(Supplementary::Ppc, Ssi(150)));
        assert!(!commits.is_reassigning(Supplementary::Pc, Ssi(200)));
        commits.finish(ticket);
        assert!(!commits.is_reassigning(Supplementary::Pc, Ssi(150)));
    }
}
