//! The handsets that a call addresses by themselves.

use clearway_air::{CallId, SlotTime, Ssi, Tsi};
use smallvec::SmallVec;

use super::ms::{Ms, MsEvent};
use crate::cc::timers::Timing;
use crate::cc::user::User;

/// In the order in which they first came. One that has left stays listed, since it may restore the call.
#[derive(Debug)]
pub(in crate::cc) struct Handsets {
    call: CallId,
    list: Vec<Ms>,
}

impl Handsets {
    pub fn new(call: CallId) -> Self {
        Self { call, list: Vec::new() }
    }

    /// With those who have left.
    pub fn all(&self) -> &[Ms] {
        &self.list
    }

    pub fn iter(&self) -> impl Iterator<Item = &Ms> {
        self.list.iter().filter(|ms| !ms.has_left())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Ms> {
        self.list.iter_mut().filter(|ms| !ms.has_left())
    }

    /// The identities of those that `chosen` picks.
    pub fn select(&self, chosen: impl Fn(&Ms) -> bool) -> SmallVec<[Tsi; 4]> {
        self.iter().filter(|ms| chosen(ms)).map(|ms| ms.user().tsi).collect()
    }

    pub fn get(&self, user: Tsi) -> Option<&Ms> {
        self.iter().find(|ms| ms.user().tsi == user)
    }

    pub fn get_mut(&mut self, user: Tsi) -> Option<&mut Ms> {
        self.iter_mut().find(|ms| ms.user().tsi == user)
    }

    pub fn at_address(&mut self, ssi: Ssi) -> Option<&mut Ms> {
        self.list.iter_mut().find(|ms| ms.user().ssi == ssi)
    }

    /// `user`, if it is in the call or has been.
    pub fn known(&self, user: Tsi) -> Option<&Ms> {
        self.list.iter().find(|ms| ms.user().tsi == user)
    }

    pub fn has_known(&self, user: Tsi) -> bool {
        self.known(user).is_some()
    }

    /// Takes `user` into the call, or notes where it is now.
    pub fn enroll(&mut self, user: User, now: SlotTime) -> &mut Ms {
        let known = self.list.iter().position(|ms| ms.user().tsi == user.tsi);
        let index = known.unwrap_or(self.list.len());
        match self.list.get_mut(index) {
            Some(ms) if ms.has_left() => *ms = ms.returning(user, now),
            Some(ms) => ms.seen_at(user),
            None => self.list.push(Ms::new(self.call, user, now)),
        }
        &mut self.list[index]
    }

    /// Passes an event to `user`, if it is in the call.
    pub fn handle(&mut self, user: Tsi, event: MsEvent, timing: Timing) {
        if let Some(ms) = self.get_mut(user) {
            ms.handle(event, timing);
        }
    }
}
