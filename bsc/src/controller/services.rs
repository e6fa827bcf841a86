//! The controller's side of the supplementary services' management, and of what must be stored.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use clearway_air::{Ssi, SsiRange};
use clearway_cmce::pdu::CmceUplink;
use clearway_cmce::ss::{Change, Context, Management, Output, SsUplink, Supplementary, Ticket};
use clearway_cmce::{Definition, Directory, Facet};
use clearway_mobility::Registration;
use clearway_sdr_config::{Admit, Config};

use super::Controller;
use super::settings::{self, Admission};
use crate::link::PeerData;
use crate::store::{Placed, Stored};

/// What the store is to write.
#[derive(Debug)]
pub(crate) enum Write {
    /// Answered with [`Controller::committed`].
    Commit(Ticket, Vec<Change>),
    Registration(Ssi, Option<Placed>),
}

#[derive(Debug)]
pub(super) struct Services {
    pub management: Management,
    /// `None` without a store: then a change counts as durable at once.
    writes: Option<VecDeque<Write>>,
    /// Uncommitted changes to who may register or attach.
    admissions: BTreeSet<Ticket>,
    /// Visited networks are owed new profiles.
    profiles_changed: bool,
}

impl Services {
    pub fn new(config: &Config) -> Self {
        let admit_all = config.network.admit == Admit::All;
        let mut management = Management::new(config.network.mni(), config.preemption.edition, admit_all);
        management.set_cells(config.cells.iter().map(|cell| cell.name.clone()).collect());
        Self { management, writes: None, admissions: BTreeSet::new(), profiles_changed: false }
    }
}

impl Controller {
    pub fn directory(&self) -> &Directory {
        self.cmce.directory()
    }

    /// The services whose assignment has not yet reached all of `ids`.
    pub fn undelivered(&self, ids: SsiRange) -> Vec<Supplementary> {
        self.services.management.undelivered(ids)
    }

    /// An operator's changes, as [`Management::submit`] takes them.
    pub fn submit(&mut self, changes: Vec<Change>, assign: Option<bool>) -> Option<Ticket> {
        let ticket = self.services.management.submit(changes, assign);
        self.settle();
        ticket
    }

    /// Takes a new provisioning and new timers. The network's identity, cells and peers stay.
    pub fn reconfigure(&mut self, config: &Config) {
        self.cmce.directory_mut().provision(&config.subscribers, &config.groups);
        self.cmce.reconfigure(settings::for_cmce(config));
        self.mobility.reconfigure(settings::for_mobility(config));
        self.services.management.reconfigure(config.preemption.edition, config.network.admit == Admit::All);
        self.mobility.review(&Admission(&self.cmce));
        self.settle();
    }

    /// Takes up what a store held. From now on, changes wait for that store.
    pub(crate) fn attach_store(&mut self, stored: Stored, config: &Config, clock: Duration) {
        self.cmce.number_texts_from((clock.as_millis() / 100) as u8);
        self.services.writes = Some(VecDeque::new());
        let (assignments, definitions): (Vec<_>, Vec<_>) =
            stored.changes.into_iter().partition(|c| matches!(c, Change::Assign(..)));
        self.manage(|management, cx| management.restore(cx, definitions));
        let registrations =
            stored.registrations.into_iter().filter_map(|(cell, mut registration): Placed| {
                registration.cell = config.cell_named(&cell)?;
                Some(registration)
            });
        self.mobility.restore(registrations, &Admission(&self.cmce));
        self.manage(|management, cx| management.restore(cx, assignments));
        self.settle();
    }

    pub(crate) fn poll_write(&mut self) -> Option<Write> {
        self.services.writes.as_mut()?.pop_front()
    }

    pub(crate) fn committed(&mut self, ticket: Ticket, durable: bool) {
        self.manage(|management, cx| management.committed(cx, ticket, durable));
        if self.services.admissions.remove(&ticket) {
            self.mobility.review(&Admission(&self.cmce));
        }
        self.settle();
        if std::mem::take(&mut self.services.profiles_changed) {
            self.mobility.send_profiles(&Admission(&self.cmce));
            self.settle();
        }
    }

    pub(super) fn manage<T>(&mut self, work: impl FnOnce(&mut Management, &mut Context<'_>) -> T) -> T {
        let mut cx =
            Context { directory: self.cmce.directory_mut(), roster: self.mobility.roster(), now: self.now };
        work(&mut self.services.management, &mut cx)
    }

    pub(super) fn handle_facilities(&mut self, from: Ssi, pdu: &CmceUplink) {
        self.manage(|management, cx| match pdu {
            CmceUplink::Facility(facility) => {
                facility.pdus.iter().for_each(|pdu| management.handle_air(cx, from, facility.routeing, pdu));
            }
            // Call control has refused those that cannot be read.
            _ => pdu
                .facilities()
                .iter()
                .filter(|one| SsUplink::from_bits(&one.pdu).is_ok())
                .for_each(|one| management.handle_air(cx, from, one.routeing, &one.pdu)),
        });
    }

    pub(super) fn registration_changed(&mut self, ssi: Ssi) {
        let registration = self.mobility.registration(ssi).cloned();
        if let Some(Registration { handset, present: true, .. }) = registration {
            self.manage(|management, cx| management.attached(cx, handset));
        }
        if let Some(writes) = &mut self.services.writes {
            let placed = registration
                .map(|found| (self.cmce.settings().cells[found.cell.index()].0.name.clone(), found));
            writes.push_back(Write::Registration(ssi, placed));
        }
    }

    pub(super) fn pass_on_services(&mut self, output: Output) {
        match output {
            Output::Air { to, pdu } => self.cmce.send_facility(to, pdu, None, self.mobility.roster()),
            Output::Assign { to, pdu, service } => {
                self.cmce.send_facility(to, pdu, Some(service), self.mobility.roster())
            }
            Output::Peer(network, message)
                if self.links.get(&network).is_some_and(|link| link.session.is_up()) =>
            {
                self.tell(network, PeerData::Ss(message.into()));
            }
            Output::Peer(network, _) => self.services.management.peer_lost(network),
            Output::Commit(ticket, changes) => {
                let admits = |change: &Change| {
                    matches!(
                        change,
                        Change::Reset(_)
                            | Change::Define(Definition { facet: Facet::Role | Facet::Members, .. })
                    )
                };
                self.services.admissions.extend(changes.iter().any(admits).then_some(ticket));
                match &mut self.services.writes {
                    Some(writes) => writes.push_back(Write::Commit(ticket, changes)),
                    None => self.committed(ticket, true),
                }
            }
            Output::Changed(_) => self.services.profiles_changed = true,
        }
    }
}
