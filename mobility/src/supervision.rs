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

#[derive(Debug, Default)]
pub(crate) struct Commands {
    /// When each was last commanded, and how often.
    outstanding: BTreeMap<Ssi, (SlotTime, u8)>,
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
            registration
                .groups
                .retain(|&group, _| !ALIASES.contains(&group.0) || subscriptions.is_listed(group));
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
                let may_be_alias = ALIASES.contains(&ssi.0) && !subscriptions.is_listed(ssi);
                if subscriptions.may_register(ssi) && !may_be_alias {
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
            let (at, tries) = self.commands.outstanding.entry(to.address.ssi()).or_default();
            (*at, *tries) = (self.now, *tries + 1);
            self.answer(to, DLocationUpdateCommand { group_report, ..DLocationUpdateCommand::default() });
        }
    }

    /// Runs once a second.
    pub(crate) fn supervise(&mut self, subscriptions: &dyn Subscriptions) {
        let overdue = self.commands.outstanding.iter().filter(|(_, (at, _))| self.now.since(*at) >= PATIENCE);
        for (ssi, tries) in overdue.map(|(&ssi, &(_, tries))| (ssi, tries)).collect::<Vec<_>>() {
            // One that is heard is there, even if it ignores the command.
            let asked = SlotTime(self.now.0.saturating_sub(PATIENCE));
            let silent = self.register.is_silent_since(ssi, asked);
            if silent && tries < TRIES {
                self.commands.outstanding.insert(ssi, (self.now, tries));
                self.commands.due.push_front(ssi);
            } else {
                self.commands.answered(ssi);
                if silent {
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
                self.command(Sender { cell, channel: Channel::MCCH, address: ssi.into() }, true);
            }
        }
    }
}
