//! The calls of a network, and the indices that find them.

use std::collections::BTreeMap;

use clearway_air::{CallId, Priority, SlotTime, Tsi};

use super::call::Call;
use crate::events::Phase;
use crate::terms::CallRef;

const LAST_CALL_ID: u16 = 0x3fff;
/// The rest of the identifiers are kept for pre-emptive calls.
const MOST_ORDINARY_CALLS: usize = 12_000;

/// A call, and what the indices hold of it.
#[derive(Debug)]
struct Listed {
    call: Call,
    handsets: usize,
    reference: CallRef,
}

/// It holds no call that has ended.
#[derive(Debug)]
pub(super) struct CallTable {
    calls: BTreeMap<CallId, Box<Listed>>,
    /// The calls that a user is or was in.
    by_user: BTreeMap<Tsi, Vec<CallId>>,
    by_group: BTreeMap<Tsi, CallId>,
    by_reference: BTreeMap<CallRef, CallId>,
    last_id: u16,
}

impl CallTable {
    /// Identifiers count on from the multiframe of `now`, so that a late start is near their wrap.
    pub fn new(now: SlotTime) -> Self {
        Self {
            calls: BTreeMap::new(),
            by_user: BTreeMap::new(),
            by_group: BTreeMap::new(),
            by_reference: BTreeMap::new(),
            last_id: (now.0 / SlotTime::MULTIFRAME % u64::from(LAST_CALL_ID)) as u16,
        }
    }

    /// An identifier for a new call, if there is one left for this priority.
    pub fn next_id(&mut self, priority: Priority) -> Option<CallId> {
        let limit = if priority.is_preemptive() { usize::from(LAST_CALL_ID) } else { MOST_ORDINARY_CALLS };
        if self.calls.len() >= limit {
            return None;
        }
        loop {
            self.last_id = self.last_id % LAST_CALL_ID + 1;
            if !self.calls.contains_key(&CallId(self.last_id)) {
                return Some(CallId(self.last_id));
            }
        }
    }

    /// Takes a call that has no handset yet.
    pub fn insert(&mut self, call: Call) {
        let (id, reference) = (call.id(), call.networks().reference());
        if call.group().is_some() {
            self.by_group.insert(call.terms().called, id);
        }
        self.by_reference.insert(reference, id);
        self.calls.insert(id, Box::new(Listed { call, handsets: 0, reference }));
    }

    pub fn get(&self, id: CallId) -> Option<&Call> {
        self.calls.get(&id).map(|listed| &listed.call)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Call> {
        self.calls.values().map(|listed| &listed.call)
    }

    /// The identifiers of the calls that `chosen` picks.
    pub fn select(&self, chosen: impl Fn(&Call) -> bool) -> Vec<CallId> {
        self.iter().filter(|call| chosen(call)).map(Call::id).collect()
    }

    pub fn of_group(&self, group: Tsi) -> Option<&Call> {
        self.get(*self.by_group.get(&group)?)
    }

    pub fn named(&self, reference: CallRef) -> Option<&Call> {
        self.get(*self.by_reference.get(&reference)?)
    }

    /// The calls that address `user` by itself.
    pub fn of_user(&self, user: Tsi) -> impl Iterator<Item = &Call> {
        let calls = self.by_user.get(&user).into_iter().flatten().filter_map(|&id| self.get(id));
        calls.filter(move |call| call.handsets().get(user).is_some())
    }

    /// The only way to change a call: runs `step` on it, and then brings the indices up to date. A
    /// call that has ended is removed. Returns `None` if there is no such call.
    pub fn update<T>(&mut self, id: CallId, step: impl FnOnce(&mut Call) -> T) -> Option<T> {
        let listed = self.calls.get_mut(&id)?;
        let result = step(&mut listed.call);
        for ms in &listed.call.handsets().all()[listed.handsets..] {
            self.by_user.entry(ms.user().tsi).or_default().push(id);
        }
        listed.handsets = listed.call.handsets().all().len();
        let reference = listed.call.networks().reference();
        if reference != listed.reference {
            self.by_reference.remove(&listed.reference);
            self.by_reference.insert(reference, id);
            listed.reference = reference;
        }
        if listed.call.phase() == Phase::Ended {
            self.remove(id);
        }
        Some(result)
    }

    fn remove(&mut self, id: CallId) {
        let Some(listed) = self.calls.remove(&id) else { return };
        for user in listed.call.handsets().all().iter().map(|ms| ms.user().tsi) {
            if let Some(calls) = self.by_user.get_mut(&user) {
                calls.retain(|&other| other != id);
                if calls.is_empty() {
                    self.by_user.remove(&user);
                }
            }
        }
        if self.by_group.get(&listed.call.terms().called) == Some(&id) {
            self.by_group.remove(&listed.call.terms().called);
        }
        if self.by_reference.get(&listed.reference) == Some(&id) {
            self.by_reference.remove(&listed.reference);
        }
    }
}
