//! Who may end a group call for all (14.5.2.7).

use clearway_air::Tsi;

const MOST_OWNERS: usize = 16;

/// The caller, or the pre-emptive caller that has taken the call over. An emergency call that others
/// have joined with emergencies of their own belongs to all of them, and the last one ends it.
#[derive(Debug)]
pub(super) struct Ownership {
    owners: Vec<Tsi>,
}

impl Ownership {
    pub fn of(caller: Tsi) -> Self {
        Self { owners: vec![caller] }
    }

    pub fn share_with(&mut self, user: Tsi) {
        if !self.includes(user) && self.owners.len() < MOST_OWNERS {
            self.owners.push(user);
        }
    }

    pub fn remove(&mut self, user: Tsi) {
        self.owners.retain(|&owner| owner != user);
    }

    pub fn includes(&self, user: Tsi) -> bool {
        self.owners.contains(&user)
    }

    pub fn is_shared(&self) -> bool {
        self.owners.len() > 1
    }

    pub fn may_end(&self, user: Tsi) -> bool {
        self.owners == [user]
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{Mni, Ssi};

    use super::*;

    #[test]
    fn a_shared_call_is_ended_by_its_last_owner() {
        let [first, second] = [1, 2].map(|ssi| Tsi { mni: Mni::default(), ssi: Ssi(ssi) });
        let mut ownership = Ownership::of(first);
        ownership.share_with(second);
        ownership.share_with(second);
        assert_eq!([first, second].map(|user| ownership.may_end(user)), [false, false]);
        ownership.remove(first);
        assert_eq!([first, second].map(|user| ownership.may_end(user)), [false, true]);
    }
}
