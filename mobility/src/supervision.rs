//! Keeps the register true: recovery after a restart, silent handsets, and changed subscriptions.
//! All three come down to D-LOCATION UPDATE COMMAND (16.4.3).

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::Address;
use clearway_air::{Channel, Roster, SlotTime, Ssi, Tsi};

use crate::entity::{Event, Mobility, Sender, Subscriptions};
use crate::pdu::DLocationUpdateCommand;
use crate::register::{ALIASES, Registration};

/// A handset that has been commanded is left alone for this long, and after the last try given up.
const PATIENCE: u64 = 20 * SlotTime::MULTIFRAME;
const TRIES: u8 = 3;
/// Unprompted commands in a second: each costs the control channel about five frames.
const PER_SECOND: usize = 2;
const MOST_OUTSTANDING: usize = 1024;

#[derive(Debug, Clone, Copy)]
struct Asked {
    first: SlotTime,
    last: SlotTime,
    tries: u8,
}

/// Whether an address that stands for nobody here may be one that was given to a visitor.
pub(crate) fn may_be_alias(ssi: Ssi, subscriptions: &dyn Subscriptions) -> bool {
    ALIASES.contains(&ssi.0) && !subscriptions.is_listed(ssi)
}

#[derive(Debug, Default)]
pub(crate) struct Commands {
    outstanding: BTreeMap<Ssi, Asked>,
    /// Those to be commanded as the control channel allows.
    due: VecDeque<Ssi>,
}

impl Commands {
    pub fn answered(&mut self, ssi: Ssi) {
        self.outstanding.remove(&ssi);
    }
}

impl Mobility {
    /// Takes back the registrations that were stored before a restart. They are served at once, and
    /// asked one by one to confirm.
    pub fn restore(
        &mut self,
        stored: impl IntoIterator<Item = Registration>,
        subscriptions: &dyn Subscriptions,
    ) {
        for mut registration in stored {
            let Registration { handset, ssi, cell, present, .. } = registration;
            let ours = handset == Tsi { mni: self.settings.mni, ssi } && subscriptions.may_register(ssi);
            if !ours || cell.index() >= self.settings.cells.len() || self.register.get(ssi).is_some() {
                continue;
            }
            // The aliases of other networks' groups went with the process.
            registration.groups.retain(|&group, _| !may_be_alias(group, subscriptions));
            self.register.insert(registration, subscriptions.is_listed(ssi), self.now);
            self.commands.due.extend(present.then_some(ssi));
        }
    }

    /// Applies changed subscriptions to those who are registered, here or in another network.
    pub fn review(&mut self, subscriptions: &dyn Subscriptions) {
        let home = self.settings.mni;
        let present: Vec<_> =
            self.register.iter().filter(|registration| registration.present).cloned().collect();
        for Registration { handset, ssi, cell, groups, .. } in present {
            if handset.mni == home && !subscriptions.may_register(ssi) {
                // A rejection that answers nothing is dropped, so it is made to ask (R11).
                self.deregister(ssi, "no longer admitted", subscriptions);
                self.command(Sender { cell, channel: Channel::MCCH, address: ssi.into() }, false);
            }
            for group in groups.into_keys().map(|group| self.register.identity(group)).collect::<Vec<_>>() {
                let allowed =
                    || subscriptions.is_group(group.ssi) && subscriptions.may_attach(handset, group.ssi);
                if group.mni == home && !allowed() {
                    self.detach_group(ssi, group, subscriptions);
                }
            }
        }
        self.send_profiles(subscriptions);
    }

    /// Notes a message other than a registration. A stranger that may register is served as if it
    /// had, since it believes so; and any stranger is told to register (R18).
    pub(crate) fn heard(&mut self, sender: Sender, subscriptions: &dyn Subscriptions) {
        let Address::Ssi(ssi) = sender.address else { return };
        let (known, cell) = (self.register.get(ssi), sender.cell);
        match known {
            Some(known) if known.present && known.cell == cell => self.register.touch(ssi, self.now),
            Some(known) if known.present => {
                self.replace(ssi, Some(Registration { cell, ..known.clone() }), subscriptions)
            }
            _ => {
                if subscriptions.may_register(ssi) && !may_be_alias(ssi, subscriptions) {
                    let handset = Tsi { mni: self.settings.mni, ssi };
                    let known = known.cloned().unwrap_or_else(|| Registration::new(handset, ssi, cell));
                    self.replace(ssi, Some(Registration { cell, present: true, ..known }), subscriptions);
                    self.come_home(ssi);
                    self.emit(Event::Registered { handset, cell, afresh: false });
                }
                if !self.commands.outstanding.contains_key(&ssi) {
                    self.command(sender, true);
                }
            }
        }
    }

    pub(crate) fn command(&mut self, to: Sender, group_report: bool) {
        if self.commands.outstanding.len() < MOST_OUTSTANDING {
            let fresh = Asked { first: self.now, last: self.now, tries: 0 };
            let asked = self.commands.outstanding.entry(to.address.ssi()).or_insert(fresh);
            // A handset in a call may put its update off (16.4.6), so that try does not count.
            (asked.last, asked.tries) =
                (self.now, asked.tries.saturating_add((to.channel == Channel::MCCH).into()));
            self.answer(to, DLocationUpdateCommand { group_report, ..DLocationUpdateCommand::default() });
        }
    }

    /// Runs once a second.
    pub(crate) fn supervise(&mut self, subscriptions: &dyn Subscriptions) {
        let overdue =
            self.commands.outstanding.iter().filter(|(_, asked)| self.now.since(asked.last) >= PATIENCE);
        for (ssi, asked) in overdue.map(|(&ssi, &asked)| (ssi, asked)).collect::<Vec<_>>() {
            if asked.tries < TRIES && self.register.present(ssi).is_some() {
                self.commands.outstanding.insert(ssi, Asked { last: self.now, ..asked });
                self.commands.due.push_front(ssi);
            } else {
                self.commands.answered(ssi);
                // One that has been heard is there, even if it ignores the command.
                if self.register.is_silent_since(ssi, asked.first) {
                    self.deregister(ssi, "it no longer answers", subscriptions);
                }
            }
        }
        // A handset's own timer gets a tenth more time than it needs.
        if let Some(period) = self.settings.periodic_update.filter(|_| self.commands.due.is_empty()) {
            let silent = self
                .register
                .silent_since(SlotTime(self.now.0.saturating_sub(SlotTime::slots(1.1 * period))));
            let unasked = silent.filter(|ssi| !self.commands.outstanding.contains_key(ssi)).take(PER_SECOND);
            self.commands.due = unasked.collect();
        }
        for _ in 0..PER_SECOND {
            if let Some(&Registration { cell, ssi, .. }) =
                self.commands.due.pop_front().and_then(|ssi| self.register.present(ssi))
            {
                // An idle handset moves unseen within its location area (H5).
                let is_retry = self.commands.outstanding.contains_key(&ssi);
                for other in self.register.location_area(cell).into_iter().skip(1).filter(|_| is_retry) {
                    let command = DLocationUpdateCommand { group_report: true, ..Default::default() };
                    self.answer(self.whereabouts(ssi, other, subscriptions), command);
                }
                self.command(self.whereabouts(ssi, cell, subscriptions), true);
            }
        }
    }
}
